/* Runs a core that was built as a BER tester. Call fadeloop_identify first.
 *
 * fadeloop_stop ends a run. fadeloop_read_counters gives its totals, which go on however long the
 * host is away: prbs_bits and prbs_errors are those of the frames_received, of the frames_sent.
 */
#ifndef FADELOOP_BERT_H
#define FADELOOP_BERT_H

#include "fadeloop.h"
#include "fadeloop_bert_format.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    FADELOOP_BERT_READY,
    FADELOOP_BERT_NOT_YET,
    /* It came before the last start, or more than FADELOOP_BERT_KEPT_STRETCHES ago. */
    FADELOOP_BERT_GONE
} fadeloop_bert_state;

/* The counts mean something only if it is ready. They are the columns of stretches.csv. */
typedef struct {
    fadeloop_bert_state state;
    uint32_t checksum, errors, saturated, packet_errors, false_frames, clipped, found_frames;
} fadeloop_bert_stretch;

/* Runs stretches of so many frames, from the number `first` on, with the totals at zero. They are
 * those of `fadeloop bert` with this --snr, --seed and --stretch. Other registers stay as they are:
 * as the scenario had them at the build, unless a host has written them since. */
fadeloop_status fadeloop_bert_start(const fadeloop_device *device, int snr_db, uint32_t seed,
                                    uint32_t frames, uint32_t first);

fadeloop_status fadeloop_bert_read(const fadeloop_device *device, uint32_t number,
                                   fadeloop_bert_stretch *stretch);

#ifdef __cplusplus
}
#endif

#endif
