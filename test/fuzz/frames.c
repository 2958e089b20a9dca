/* What the extension does with a raw row and with decode_frame's arguments. */
#include "fuzz.h"

#include "core/text.h"
#include "core/value.h"

static const char source[] = "name,table,address,type,length,bits,layout,scale,no_data,value\n"
                             "wide_count,option,,,,,,,,yes\nzero_is_error,option,,,,,,,,a\n"
                             "writes_are_readings,option,,,,,,,,yes\na,holding,0,u16,,,,0.1,7..9,\n"
                             "b,holding,1,f32,,,,3,,\nc,holding,0,f64\nd,holding,0,text,125\n"
                             "e,holding,2,text,3\nf,holding,0,datetime\ng,holding,1,bcd64\n"
                             "h,holding,0,base10000,,,hms\ni,input,65532,i64,,3..60,,1e9\n"
                             "j,coil,0,bool\nk,discrete,1999,bool\nl,coil,1,command,,,,,,0xFF00\n";

static void decode(const struct profile *profile, const struct block *block)
{
    char text[VALUE_TEXT_MAX];
    double number;

    for (const struct point *point = profile->points;
         point < profile->points + profile->point_count; point++) {
        if (!block_covers(block, point))
            continue;
        value_counts_in_binary(point, block);
        assert(!value_number(point, block, &number) || number - number == 0);
        assert(!value_text(point, block, text) ||
               utf8_valid_size(bytes_of_text(text)) == strlen(text));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct profile *profile;
    struct bytes input = {data, size};
    struct poll_reader reader = poll_read(input);
    struct problem problem;
    struct record record;
    struct block block;
    struct request request;
    uint8_t storage[2][260];

    profile =
        profile ? profile : profile_parse(bytes_of_text(source), (struct warnings){0}, &problem);
    while (poll_next(&reader, &record)) {
        struct frame_storage frame_storage;
        struct frame frame = record_frame(&record, &frame_storage);

        reply_exception_code(frame.framing, frame.response);
        block_of_record(profile, &record, &block);
        decode(profile, &block);
    }

    struct bytes asked = take_chunk(&input, storage[0]);

    if (request_parse(framing_recognise(asked), asked, &request)) {
        block_of_exchange(profile, &request, take_chunk(&input, storage[1]), REPLY_UNIT_SAME,
                          &block);
        decode(profile, &block);
        command_of_write(profile, &request);
        block = block_of_write(&request);
        decode(profile, &block);
    }
    return 0;
}
