/* Finds the TCP segment in a captured packet. */
#ifndef ARCHIVE_PACKET_H
#define ARCHIVE_PACKET_H

#include "core/bytes.h"

enum {
    TCP_FIN = 0x01,
    TCP_SYN = 0x02,
    TCP_RST = 0x04,
    TCP_ACK = 0x10
};

/* An IPv4 address is kept as ::ffff:a.b.c.d. */
struct socket_address {
    uint8_t address[16];
    uint8_t port[2];
};

struct segment {
    struct socket_address from;
    struct socket_address to;
    uint32_t sequence;
    uint32_t acknowledged;
    uint8_t flags;
    struct bytes data;
    size_t missing; /* bytes after the data that the capture cut off */
    int64_t time;
};

enum packet_kind {
    PACKET_TCP,
    PACKET_OTHER,
    PACKET_UNREADABLE
};

/* `link_type` is libpcap's DLT number. */
bool packet_link_is_known(int link_type);
enum packet_kind packet_parse(int link_type, struct bytes packet, struct segment *segment);

/* As a link's endpoint, such as tcp://10.0.0.5:502. */
#define ENDPOINT_TEXT_MAX 64
void socket_address_format(const struct socket_address *address, char text[ENDPOINT_TEXT_MAX]);

#endif
