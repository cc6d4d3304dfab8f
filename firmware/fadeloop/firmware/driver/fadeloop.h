/* A C99 driver for the fadeloop core. It allocates nothing and keeps no state of its own.
 *
 * The mailbox holds one request, so let only one thread or program use a core at a time.
 */
#ifndef FADELOOP_H
#define FADELOOP_H

#include <stdbool.h>
#include <stdint.h>

#include "fadeloop_core.h"
#include "fadeloop_mailbox.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    FADELOOP_OK,
    FADELOOP_ERROR_BUS,
    FADELOOP_ERROR_ARGUMENT,
    FADELOOP_ERROR_NO_CORE,
    FADELOOP_ERROR_VERSION,
    FADELOOP_ERROR_CONFIGURATION,
    FADELOOP_ERROR_NO_ANSWER
} fadeloop_status;

/* The way to a core. `read` and `write` take a byte offset and return 0 on success. */
typedef struct {
    int (*read)(void *context, uint32_t offset, uint32_t *word);
    int (*write)(void *context, uint32_t offset, uint32_t word);
    void *context;
    /* True if the offsets are axi_ad9361's, as in the images of `fadeloop pluto build`.
     * False if they are those of the core's own AXI4-Lite port. */
    bool mailbox;
} fadeloop_device;

typedef struct {
    uint64_t prbs_bits, prbs_errors;
    uint32_t frames_received, frames_sent, overflows, underflows, saturations;
} fadeloop_counters;

/* Refuses any core but the one that fadeloop_core.h describes. Call it first. */
fadeloop_status fadeloop_identify(const fadeloop_device *device);

/* The pilot periods in a frame (2 or more) and the records' tag, from the next start on. */
fadeloop_status fadeloop_configure(const fadeloop_device *device, uint32_t periods, uint32_t run);

/* Begins afresh with the counters at zero. `control` is FADELOOP_CONTROL_RECEIVE and the like. */
fadeloop_status fadeloop_start(const fadeloop_device *device, uint32_t control);

/* The frame that is being sent is finished, and the counters are kept. */
fadeloop_status fadeloop_stop(const fadeloop_device *device);

/* Gives the receive DMA the core's records, and the DAC the core's samples. With neither the
 * radio behaves as usual. Only a device with the mailbox has these switches. */
fadeloop_status fadeloop_route(const fadeloop_device *device, bool records, bool transmitter);

/* Gives a coded core the packets in the transmit DMA's samples. False drops any that wait. */
fadeloop_status fadeloop_route_packets(const fadeloop_device *device, bool packets);

/* All counters as they were on one clock. With `clear` they go on from zero, and lose no event. */
fadeloop_status fadeloop_read_counters(const fadeloop_device *device, fadeloop_counters *counters,
                                       bool clear);

/* Any register of fadeloop_core.h, such as an estimator's tuning. */
fadeloop_status fadeloop_read(const fadeloop_device *device, uint32_t offset, uint32_t *word);
fadeloop_status fadeloop_write(const fadeloop_device *device, uint32_t offset, uint32_t word);

const char *fadeloop_explain(fadeloop_status status);

#ifdef __cplusplus
}
#endif

#endif
