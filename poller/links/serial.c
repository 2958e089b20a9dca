/* Opens a serial port. libmodbus sets up the line, and the descriptor is then ours. */
#include <errno.h>
#include <fcntl.h>
#include <linux/serial.h>
#include <modbus.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "links/stream.h"

/* libmodbus would fall back to 9600 without a word. */
static bool is_supported(int baud)
{
    static const int rates[] = {300,   600,    1200,   2400,   4800,   9600,   19200,  38400,
                                57600, 115200, 230400, 460800, 500000, 576000, 921600, 1000000};

    for (size_t i = 0; i < COUNT_OF(rates); i++)
        if (rates[i] == baud)
            return true;
    return false;
}

/* The driver switches RTS: libmodbus would do it by sleeping, which would stall every link. */
static bool set_direction_control(modbus_t *line, const struct link_spec *spec)
{
    int64_t rts = setting_or(spec->settings[SETTING_RTS], 0);
    struct serial_rs485 mode;

    if (setting_or(spec->settings[SETTING_RS485], 0) == 0 && rts == 0)
        return true;
    if (modbus_rtu_set_serial_mode(line, MODBUS_RTU_RS485) != 0 ||
        ioctl(modbus_get_socket(line), TIOCGRS485, &mode) != 0)
        return false;
    mode.flags &= ~(unsigned)(SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND);
    mode.flags |= rts == 2 ? SER_RS485_RTS_AFTER_SEND : SER_RS485_RTS_ON_SEND;
    return ioctl(modbus_get_socket(line), TIOCSRS485, &mode) == 0;
}

/* Locked before the line is set up, so that a second process cannot change it under the first. */
static int open_locked(struct stream *stream)
{
    const char *path = stream->spec.host;
    int descriptor = open(path, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);

    if (descriptor < 0) {
        stream_fail(stream, "cannot open %s: %s%s", path, strerror(errno),
                    errno == EACCES ? " (is the user in the group dialout?)" : "");
        return -1;
    }
    if (!isatty(descriptor))
        stream_fail(stream, "%s is not a serial port", path);
    else if (flock(descriptor, LOCK_EX | LOCK_NB) != 0)
        stream_fail(stream, "%s is in use by another program or link", path);
    else
        return descriptor;
    close(descriptor);
    return -1;
}

static bool set_up_line(struct stream *stream)
{
    const struct link_spec *spec = &stream->spec;
    modbus_t *line = modbus_new_rtu(spec->host, link_spec_baud(spec),
                                    "NEO"[setting_or(spec->settings[SETTING_PARITY], 0)], 8,
                                    (int)setting_or(spec->settings[SETTING_STOP], 1));
    bool ready = false;

    if (line == NULL || modbus_connect(line) != 0) {
        stream_fail(stream, "cannot set up %s: %s", spec->host, modbus_strerror(errno));
    } else {
        ready = set_direction_control(line, spec);
        if (!ready)
            stream_fail(stream, "%s has no RS-485 mode: %s", spec->host, strerror(errno));
        /* Not modbus_close, which would put the old settings back. */
        close(modbus_get_socket(line));
    }
    modbus_free(line);
    return ready;
}

static void open_serial(struct stream *stream)
{
    if (!is_supported(link_spec_baud(&stream->spec))) {
        stream_fail(stream, "%d is not a standard baud rate", link_spec_baud(&stream->spec));
        return;
    }

    int descriptor = open_locked(stream);
    struct termios settings;

    if (descriptor < 0)
        return;
    if (!set_up_line(stream) || tcgetattr(descriptor, &settings) != 0) {
        close(descriptor);
        return;
    }
    /* With libmodbus's VMIN of 0, "nothing yet" would read like the end of the stream. */
    settings.c_cc[VMIN] = 1;
    tcsetattr(descriptor, TCSANOW, &settings);
    tcflush(descriptor, TCIOFLUSH);
    stream_succeed(stream, watch_new(descriptor, 0, NULL, NULL));
}

const struct transport serial_transport = {open_serial, NULL, NULL};
