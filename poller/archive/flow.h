/*
 * One TCP connection of a capture. Its bytes decide whether it is Modbus, in which framing, and
 * which end is the master: ports prove nothing, and a modem is the TCP client of its master.
 */
#ifndef ARCHIVE_FLOW_H
#define ARCHIVE_FLOW_H

#include "archive/reader.h"
#include "archive/reassembly.h"

struct flow_output {
    struct reading *reading;
    struct problem *problem;
    bool failed;
    int64_t frames;
};

/* Zero all but the first two members. */
struct flow {
    struct socket_address ends[2];
    struct flow_output *output;
    struct flow *next; /* for the capture's table */
    int64_t last_time;
    bool closed;

    struct reassembly streams[2]; /* by sender, like the next two */
    bool synchronised[2];
    uint32_t first_sequence[2];
    int opener; /* 1 more than the end that sent the SYN */
    struct undecided *undecided;
    unsigned fruitless_rounds;
    struct decided *decided;
};

void flow_add(struct flow *flow, const struct segment *segment);

/* Gives what is left, and frees all that the flow holds. */
void flow_finish(struct flow *flow);

#endif
