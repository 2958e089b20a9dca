#include "archive/packet.h"

#include <arpa/inet.h>
#include <pcap/dlt.h>
#include <stdio.h>

enum {
    TYPE_IPV4 = 0x0800,
    TYPE_IPV6 = 0x86DD,
    NO_TYPE_FIELD = -1
};

static const uint8_t ipv4_prefix[12] = {[10] = 0xFF, [11] = 0xFF};

static const struct link_layer {
    int link_type;
    int type_at;
    size_t size;
} link_layers[] = {
    {DLT_EN10MB, 12, 14},         {DLT_LINUX_SLL, 14, 16},      {DLT_LINUX_SLL2, 0, 20},
    {DLT_NULL, NO_TYPE_FIELD, 4}, {DLT_LOOP, NO_TYPE_FIELD, 4}, {DLT_RAW, NO_TYPE_FIELD, 0},
    {DLT_IPV4, NO_TYPE_FIELD, 0}, {DLT_IPV6, NO_TYPE_FIELD, 0},
};

static const struct link_layer *link_layer_of(int link_type)
{
    for (size_t i = 0; i < COUNT_OF(link_layers); i++)
        if (link_layers[i].link_type == link_type)
            return &link_layers[i];
    return NULL;
}

bool packet_link_is_known(int link_type)
{
    return link_layer_of(link_type) != NULL;
}

/* `size` is what the IP header says: more if the capture cut it, less if Ethernet padded it. */
static enum packet_kind parse_tcp(struct bytes rest, size_t size, struct segment *segment)
{
    size_t header = rest.size >= 20 ? (size_t)(rest.data[12] >> 4) * 4 : 0;

    if (header < 20 || header > rest.size || header > size)
        return PACKET_UNREADABLE;
    memcpy(segment->from.port, rest.data, 2);
    memcpy(segment->to.port, rest.data + 2, 2);
    segment->sequence = get_be32(rest.data + 4);
    segment->acknowledged = get_be32(rest.data + 8);
    segment->flags = rest.data[13];
    segment->data = bytes_slice(rest, header, LESSER(size, rest.size) - header);
    segment->missing = size - header - segment->data.size;
    return PACKET_TCP;
}

static enum packet_kind parse_ipv4(struct bytes rest, struct segment *segment)
{
    size_t header = (size_t)(rest.data[0] & 0x0F) * 4;

    if (header < 20 || header > rest.size)
        return PACKET_UNREADABLE;
    if (rest.data[9] != IPPROTO_TCP)
        return PACKET_OTHER;

    /* A network card that cuts the segments itself leaves the length at 0. */
    size_t size = get_be16(rest.data + 2) ? get_be16(rest.data + 2) : rest.size;
    bool fragment = (get_be16(rest.data + 6) & 0x3FFF) != 0;

    if (fragment || size < header)
        return PACKET_UNREADABLE;
    memcpy(segment->from.address, ipv4_prefix, sizeof ipv4_prefix);
    memcpy(segment->to.address, ipv4_prefix, sizeof ipv4_prefix);
    memcpy(segment->from.address + 12, rest.data + 12, 4);
    memcpy(segment->to.address + 12, rest.data + 16, 4);
    return parse_tcp(bytes_from(rest, header), size - header, segment);
}

static enum packet_kind parse_ipv6(struct bytes rest, struct segment *segment)
{
    size_t at = 40;

    if (rest.size < at)
        return PACKET_UNREADABLE;

    size_t end = get_be16(rest.data + 4) ? at + get_be16(rest.data + 4) : rest.size;
    uint8_t next = rest.data[6];

    while (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_DSTOPTS) {
        if (at + 8 > rest.size)
            return PACKET_UNREADABLE;
        next = rest.data[at];
        at += 8 + (size_t)rest.data[at + 1] * 8;
    }
    if (next == IPPROTO_FRAGMENT || at > rest.size || at > end)
        return PACKET_UNREADABLE;
    if (next != IPPROTO_TCP)
        return PACKET_OTHER;
    memcpy(segment->from.address, rest.data + 8, 16);
    memcpy(segment->to.address, rest.data + 24, 16);
    return parse_tcp(bytes_from(rest, at), end - at, segment);
}

enum packet_kind packet_parse(int link_type, struct bytes packet, struct segment *segment)
{
    const struct link_layer *layer = link_layer_of(link_type);

    if (layer == NULL || packet.size <= layer->size)
        return PACKET_UNREADABLE;

    struct bytes rest = bytes_from(packet, layer->size);
    unsigned type =
        layer->type_at == NO_TYPE_FIELD ? TYPE_IPV4 : get_be16(packet.data + layer->type_at);

    /* VLAN tags, one or several. */
    for (; (type == 0x8100 || type == 0x88A8 || type == 0x9100) && rest.size > 4;
         rest = bytes_from(rest, 4))
        type = get_be16(rest.data + 2);
    if (type != TYPE_IPV4 && type != TYPE_IPV6)
        return PACKET_OTHER;
    if (rest.data[0] >> 4 == 4)
        return parse_ipv4(rest, segment);
    return rest.data[0] >> 4 == 6 ? parse_ipv6(rest, segment) : PACKET_UNREADABLE;
}

void socket_address_format(const struct socket_address *address, char text[ENDPOINT_TEXT_MAX])
{
    bool ipv4 = memcmp(address->address, ipv4_prefix, sizeof ipv4_prefix) == 0;
    char host[INET6_ADDRSTRLEN];

    inet_ntop(ipv4 ? AF_INET : AF_INET6, address->address + (ipv4 ? 12 : 0), host, sizeof host);
    snprintf(text, ENDPOINT_TEXT_MAX, ipv4 ? "tcp://%s:%d" : "tcp://[%s]:%d", host,
             get_be16(address->port));
}
