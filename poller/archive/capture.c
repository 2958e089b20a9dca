/* pcap and pcapng files, through libpcap. */
#include <errno.h>
#include <pcap/pcap.h>
#include <stdlib.h>

#include "archive/flow.h"

#define FLOWS_MAX 20000
#define BUCKETS 8192
#define SWEEP_EVERY MINUTE
#define IDLE_AFTER (10 * MINUTE)
#define CLOSED_AFTER MINUTE /* until then its retransmissions must still be recognised */
#define LAST_SECOND INT64_C(7258118400) /* the year 2200 */

struct capture {
    struct source source;
    bool source_failed;
    struct flow_output output;
    struct flow *buckets[BUCKETS];
    size_t flow_count;
    int64_t swept_at;
};

bool capture_starts(struct bytes start)
{
    static const uint32_t magics[] = {0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34, 0x0A0D0D0A};

    for (size_t i = 0; i < COUNT_OF(magics) && start.size >= 12; i++) {
        bool is_pcapng = magics[i] == 0x0A0D0D0A;
        uint32_t expected = is_pcapng ? 0x1A2B3C4D : magics[i];
        uint32_t found = get_be32(start.data + (is_pcapng ? 8 : 0));

        if (found == expected || found == __builtin_bswap32(expected))
            return true;
    }
    return false;
}

/* Ends the flows that were last seen before these times. */
static void sweep(struct capture *capture, int64_t open_before, int64_t closed_before)
{
    for (size_t i = 0; i < BUCKETS && capture->flow_count > 0; i++) {
        for (struct flow **link = &capture->buckets[i]; *link != NULL;) {
            struct flow *flow = *link;

            if (flow->last_time >= (flow->closed ? closed_before : open_before)) {
                link = &flow->next;
                continue;
            }
            *link = flow->next;
            flow_finish(flow);
            free(flow);
            capture->flow_count--;
        }
    }
}

static struct flow *flow_of(struct capture *capture, const struct segment *segment)
{
    bool ordered = memcmp(&segment->from, &segment->to, sizeof segment->from) < 0;
    struct socket_address ends[2] = {ordered ? segment->from : segment->to,
                                     ordered ? segment->to : segment->from};
    struct flow **bucket =
        &capture
             ->buckets[hash_bytes(0, (struct bytes){(const uint8_t *)ends, sizeof ends}) % BUCKETS];
    struct flow *flow = *bucket;

    while (flow != NULL && memcmp(flow->ends, ends, sizeof ends) != 0)
        flow = flow->next;
    if (flow != NULL)
        return flow;
    if (capture->flow_count == FLOWS_MAX)
        sweep(capture, INT64_MIN, NEVER);
    if (capture->flow_count == FLOWS_MAX)
        return NULL;
    flow = memory_zeroed(1, sizeof *flow);
    *flow = (struct flow){{ends[0], ends[1]}, &capture->output, *bucket};
    capture->flow_count++;
    return *bucket = flow;
}

static bool take_packet(struct capture *capture, int link_type, const struct pcap_pkthdr *header,
                        const uint8_t *data)
{
    struct segment segment;
    enum packet_kind kind = packet_parse(link_type, (struct bytes){data, header->caplen}, &segment);

    if (header->ts.tv_sec < 0 || header->ts.tv_sec >= LAST_SECOND)
        kind = PACKET_UNREADABLE;
    capture->output.reading->not_understood += kind == PACKET_UNREADABLE;
    if (kind != PACKET_TCP)
        return true;
    segment.time = header->ts.tv_sec * SECOND + header->ts.tv_usec % SECOND;
    if (segment.time - capture->swept_at > SWEEP_EVERY) {
        sweep(capture, segment.time - IDLE_AFTER, segment.time - CLOSED_AFTER);
        capture->swept_at = segment.time;
    }

    struct flow *flow = flow_of(capture, &segment);

    if (flow == NULL) {
        problem_set(capture->output.problem,
                    "it has more open TCP connections than the limit of %d", FLOWS_MAX);
        return problem_hint(capture->output.problem,
                            "cut it down to the Modbus traffic, such as with: "
                            "tcpdump -r FILE -w - port 502 | fleetlog import -");
    }
    flow_add(flow, &segment);
    return !capture->output.failed;
}

static ssize_t read_for_libpcap(void *context, char *to, size_t size)
{
    struct capture *capture = context;
    ssize_t got =
        capture->source.read(capture->source.context, (uint8_t *)to, size, capture->output.problem);

    capture->source_failed |= got < 0;
    errno = got < 0 ? EIO : errno;
    return got;
}

static bool explain(struct capture *capture, const char *message)
{
    if (capture->source_failed)
        return false;
    problem_set(capture->output.problem, "the capture is damaged or cut short: %s", message);
    if (strstr(message, "different from") != NULL) {
        problem_set(capture->output.problem, "libpcap cannot read it: %s", message);
        problem_hint(capture->output.problem,
                     "write each interface to its own file with tshark -F pcap.");
    }
    return false;
}

static bool read_packets(struct capture *capture, pcap_t *file)
{
    int link_type = pcap_datalink(file);
    struct pcap_pkthdr *header;
    const uint8_t *data;
    int status;

    if (!packet_link_is_known(link_type)) {
        problem_set(capture->output.problem, "its link type, %s, is not one that fleetlog reads",
                    pcap_datalink_val_to_description_or_dlt(link_type));
        return problem_hint(capture->output.problem,
                            "it reads Ethernet, Linux cooked, loopback and raw IP.");
    }
    while ((status = pcap_next_ex(file, &header, &data)) == 1)
        if (!take_packet(capture, link_type, header, data))
            return false;
    return status == PCAP_ERROR_BREAK || explain(capture, pcap_geterr(file));
}

bool capture_read(struct reading *reading, struct source source, struct problem *problem)
{
    struct capture *capture = memory_zeroed(1, sizeof *capture);
    char message[PCAP_ERRBUF_SIZE];

    capture->source = source;
    capture->output = (struct flow_output){reading, problem};

    FILE *stream = fopencookie(capture, "r", (cookie_io_functions_t){.read = read_for_libpcap});

    if (stream == NULL)
        memory_exhausted();

    pcap_t *file = pcap_fopen_offline(stream, message);
    bool sound = file != NULL ? read_packets(capture, file) : explain(capture, message);

    /* After a failure a reply may only be unread, so its request is not called unanswered. */
    capture->output.failed |= !sound;
    sweep(capture, NEVER, NEVER);
    if (sound && capture->output.frames == 0) {
        problem_set(problem, "the capture holds no Modbus TCP or RTU over TCP traffic");
        sound = false;
    }
    sound &= !capture->output.failed;
    if (file != NULL)
        pcap_close(file);
    else
        fclose(stream);
    free(capture);
    return sound;
}
