#include "fadeloop.h"

/* The core answers within a few clocks, so this is generous on any bus. */
#ifndef FADELOOP_POLLS
#define FADELOOP_POLLS 100u
#endif

#define FEWEST_PERIODS 2u
#define MAILBOX(name) FADELOOP_MAILBOX_##name
#define FIELD(word, name) (((word) & MAILBOX(name)) >> MAILBOX(name##_SHIFT))
#define ROUTES (MAILBOX(COMMAND_RECORDS) | MAILBOX(COMMAND_TRANSMITTER))
#define PACKETS MAILBOX(COMMAND_PACKETS)
/* The kernel's drivers own this bit of both words that the ARM writes. */
#define STOCK MAILBOX(COMMAND_STOCK)

#define TRY(call)                               \
    do {                                        \
        const fadeloop_status failure = (call); \
        if (failure != FADELOOP_OK)             \
            return failure;                     \
    } while (0)

static fadeloop_status get(const fadeloop_device *device, uint32_t offset, uint32_t *word)
{
    return device->read(device->context, offset, word) ? FADELOOP_ERROR_BUS : FADELOOP_OK;
}

static fadeloop_status put(const fadeloop_device *device, uint32_t offset, uint32_t word)
{
    return device->write(device->context, offset, word) ? FADELOOP_ERROR_BUS : FADELOOP_OK;
}

static fadeloop_status put_keeping(const fadeloop_device *device, uint32_t offset, uint32_t word,
                                   uint32_t kept)
{
    uint32_t old;
    TRY(get(device, offset, &old));
    return put(device, offset, (old & kept) | (word & ~kept));
}

/* Comes before every write to the mailbox's words, which another bitstream may use otherwise. */
static fadeloop_status get_status(const fadeloop_device *device, uint32_t *status)
{
    TRY(get(device, MAILBOX(STATUS_OFFSET), status));
    if (FIELD(*status, STATUS_MAGIC) != MAILBOX(MAGIC))
        return FADELOOP_ERROR_NO_CORE;
    if (FIELD(*status, STATUS_VERSION) != MAILBOX(VERSION))
        return FADELOOP_ERROR_VERSION;
    return FADELOOP_OK;
}

static fadeloop_status request(const fadeloop_device *device, uint32_t offset, bool write,
                               uint32_t word)
{
    uint32_t before, after, polls, command = offset << MAILBOX(COMMAND_ADDRESS_SHIFT);

    TRY(get_status(device, &before));
    /* The status's toggle, not the command's: flipping back an unanswered request would pass for
     * an answer. */
    if (!(before & MAILBOX(STATUS_TOGGLE)))
        command |= MAILBOX(COMMAND_TOGGLE);
    if (write) {
        TRY(put_keeping(device, MAILBOX(WRITE_DATA_OFFSET), word, STOCK));
        command |= MAILBOX(COMMAND_WRITE) | (word & STOCK ? MAILBOX(COMMAND_DATA_BIT_0) : 0u);
    }
    TRY(put_keeping(device, MAILBOX(COMMAND_OFFSET), command, STOCK | ROUTES | PACKETS));
    for (polls = 0; polls < FADELOOP_POLLS; polls++) {
        TRY(get_status(device, &after));
        if ((before ^ after) & MAILBOX(STATUS_TOGGLE))
            return FADELOOP_OK;
    }
    return FADELOOP_ERROR_NO_ANSWER;
}

static bool is_register(uint32_t offset)
{
    return offset % sizeof(uint32_t) == 0 && offset <= FIELD(UINT32_MAX, COMMAND_ADDRESS);
}

fadeloop_status fadeloop_read(const fadeloop_device *device, uint32_t offset, uint32_t *word)
{
    if (!is_register(offset))
        return FADELOOP_ERROR_ARGUMENT;
    if (!device->mailbox)
        return get(device, offset, word);
    TRY(request(device, offset, false, 0));
    return get(device, MAILBOX(READ_DATA_OFFSET), word);
}

fadeloop_status fadeloop_write(const fadeloop_device *device, uint32_t offset, uint32_t word)
{
    if (!is_register(offset))
        return FADELOOP_ERROR_ARGUMENT;
    return device->mailbox ? request(device, offset, true, word) : put(device, offset, word);
}

static fadeloop_status expect(const fadeloop_device *device, uint32_t offset, uint32_t expected,
                              fadeloop_status otherwise)
{
    uint32_t found;
    TRY(fadeloop_read(device, offset, &found));
    return found == expected ? FADELOOP_OK : otherwise;
}

fadeloop_status fadeloop_identify(const fadeloop_device *device)
{
    TRY(expect(device, FADELOOP_ID_OFFSET, FADELOOP_ID_VALUE, FADELOOP_ERROR_NO_CORE));
    TRY(expect(device, FADELOOP_VERSION_OFFSET, FADELOOP_VERSION_VALUE, FADELOOP_ERROR_VERSION));
    return expect(device, FADELOOP_CONFIGURATION_OFFSET, FADELOOP_CONFIGURATION_VALUE,
                  FADELOOP_ERROR_CONFIGURATION);
}

fadeloop_status fadeloop_configure(const fadeloop_device *device, uint32_t periods, uint32_t run)
{
    if (periods < FEWEST_PERIODS || periods >> FADELOOP_PERIODS_BITS || run >> FADELOOP_RUN_BITS)
        return FADELOOP_ERROR_ARGUMENT;
    TRY(fadeloop_write(device, FADELOOP_PERIODS_OFFSET, periods));
    return fadeloop_write(device, FADELOOP_RUN_OFFSET, run);
}

fadeloop_status fadeloop_start(const fadeloop_device *device, uint32_t control)
{
    const uint32_t afresh = FADELOOP_COMMAND_RESET | FADELOOP_COMMAND_CLEAR;

    if (control >> FADELOOP_CONTROL_BITS)
        return FADELOOP_ERROR_ARGUMENT;
    TRY(fadeloop_stop(device));
    TRY(fadeloop_write(device, FADELOOP_COMMAND_OFFSET, afresh));
    return fadeloop_write(device, FADELOOP_CONTROL_OFFSET, control);
}

fadeloop_status fadeloop_stop(const fadeloop_device *device)
{
    return fadeloop_write(device, FADELOOP_CONTROL_OFFSET, 0);
}

fadeloop_status fadeloop_route(const fadeloop_device *device, bool records, bool transmitter)
{
    const uint32_t routes = (records ? MAILBOX(COMMAND_RECORDS) : 0u) |
                            (transmitter ? MAILBOX(COMMAND_TRANSMITTER) : 0u);
    uint32_t status;

    if (!device->mailbox)
        return FADELOOP_ERROR_ARGUMENT;
    TRY(get_status(device, &status));
    return put_keeping(device, MAILBOX(COMMAND_OFFSET), routes, ~ROUTES);
}

fadeloop_status fadeloop_route_packets(const fadeloop_device *device, bool packets)
{
    uint32_t status;

    if (!device->mailbox)
        return FADELOOP_ERROR_ARGUMENT;
    TRY(get_status(device, &status));
    if (!(status & MAILBOX(STATUS_PACKETS)))
        return FADELOOP_ERROR_CONFIGURATION;
    return put_keeping(device, MAILBOX(COMMAND_OFFSET), packets ? PACKETS : 0u, ~PACKETS);
}

static fadeloop_status read_wide(const fadeloop_device *device, uint32_t low_offset,
                                 uint32_t high_offset, uint64_t *count)
{
    uint32_t low, high;
    TRY(fadeloop_read(device, low_offset, &low));
    TRY(fadeloop_read(device, high_offset, &high));
    *count = (uint64_t)high << 32 | low;
    return FADELOOP_OK;
}

fadeloop_status fadeloop_read_counters(const fadeloop_device *device, fadeloop_counters *counters,
                                       bool clear)
{
    const uint32_t command = FADELOOP_COMMAND_SNAPSHOT | (clear ? FADELOOP_COMMAND_CLEAR : 0u);

    TRY(fadeloop_write(device, FADELOOP_COMMAND_OFFSET, command));
    TRY(fadeloop_read(device, FADELOOP_FRAMES_RECEIVED_OFFSET, &counters->frames_received));
    TRY(fadeloop_read(device, FADELOOP_FRAMES_SENT_OFFSET, &counters->frames_sent));
    TRY(fadeloop_read(device, FADELOOP_OVERFLOWS_OFFSET, &counters->overflows));
    TRY(fadeloop_read(device, FADELOOP_UNDERFLOWS_OFFSET, &counters->underflows));
    TRY(fadeloop_read(device, FADELOOP_SATURATIONS_OFFSET, &counters->saturations));
    TRY(read_wide(device, FADELOOP_PRBS_BITS_OFFSET, FADELOOP_PRBS_BITS_HIGH_OFFSET,
                  &counters->prbs_bits));
    return read_wide(device, FADELOOP_PRBS_ERRORS_OFFSET, FADELOOP_PRBS_ERRORS_HIGH_OFFSET,
                     &counters->prbs_errors);
}

const char *fadeloop_explain(fadeloop_status status)
{
    switch (status) {
    case FADELOOP_OK:
        return "no error";
    case FADELOOP_ERROR_BUS:
        return "the read or write function failed";
    case FADELOOP_ERROR_ARGUMENT:
        return "an argument is out of range, or the call needs the mailbox";
    case FADELOOP_ERROR_NO_CORE:
        return "there is no fadeloop core here; the bitstream may be the stock one";
    case FADELOOP_ERROR_VERSION:
        return "the core was built by another version of fadeloop";
    case FADELOOP_ERROR_CONFIGURATION:
        return "the core was built for another scenario or estimator than fadeloop_core.h";
    case FADELOOP_ERROR_NO_ANSWER:
        return "the core does not answer";
    }
    return "not a status of this driver";
}
