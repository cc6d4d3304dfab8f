#include "fadeloop_bert.h"

#define BERT(name) FADELOOP_BERT_##name
#define COUNT(array) (sizeof(array) / sizeof *(array))

static fadeloop_status configure(const fadeloop_device *device, int snr_db, uint32_t seed,
                                 uint32_t frames, uint32_t slot, uint32_t first)
{
    static const uint32_t noise_levels[] = {BERT(NOISE_LEVELS)};
    const uint32_t settings[][2] = {
        {FADELOOP_CONTROL_OFFSET, 0},
        {BERT(NOISE_LEVEL_OFFSET), noise_levels[snr_db - BERT(LEAST_SNR_DB)]},
        {BERT(SEED_OFFSET), seed + (uint32_t)snr_db * BERT(SEED_A_DB)},
        {BERT(FRAMES_OFFSET), frames},
        {BERT(SAMPLES_OFFSET), frames * slot + BERT(TAIL_SAMPLES)},
        {BERT(FIRST_OFFSET), first},
    };
    fadeloop_status status = FADELOOP_OK;
    unsigned i;

    for (i = 0; i < COUNT(settings) && status == FADELOOP_OK; i++)
        status = fadeloop_write(device, settings[i][0], settings[i][1]);
    return status;
}

fadeloop_status fadeloop_bert_start(const fadeloop_device *device, int snr_db, uint32_t seed,
                                    uint32_t frames, uint32_t first)
{
    const uint32_t room = (1u << BERT(SAMPLES_BITS)) - 1u - BERT(TAIL_SAMPLES);
    fadeloop_status status;
    uint32_t slot;

    if (snr_db < BERT(LEAST_SNR_DB) || snr_db > BERT(MOST_SNR_DB))
        return FADELOOP_ERROR_ARGUMENT;
    status = fadeloop_read(device, BERT(SLOT_OFFSET), &slot);
    if (status != FADELOOP_OK)
        return status;
    if (frames < 1 || frames >> BERT(FRAMES_BITS) || slot > room / frames)
        return FADELOOP_ERROR_ARGUMENT;
    status = configure(device, snr_db, seed, frames, slot, first);
    return status == FADELOOP_OK ? fadeloop_start(device, FADELOOP_CONTROL_BERT) : status;
}

fadeloop_status fadeloop_bert_read(const fadeloop_device *device, uint32_t number,
                                   fadeloop_bert_stretch *stretch)
{
    /* The core goes on meanwhile, so its place is read both before and after the words. */
    uint32_t first, before, words[4], after;
    const struct {
        uint32_t offset, *word;
    } reads[] = {
        {BERT(FIRST_OFFSET), &first},       {BERT(STRETCH_OFFSET), &before},
        {BERT(RESULT_0_OFFSET), &words[0]}, {BERT(RESULT_1_OFFSET), &words[1]},
        {BERT(RESULT_2_OFFSET), &words[2]}, {BERT(RESULT_3_OFFSET), &words[3]},
        {BERT(STRETCH_OFFSET), &after},
    };
    fadeloop_status status =
        fadeloop_write(device, BERT(SHOWN_OFFSET), number % (BERT(KEPT_STRETCHES) + 1u));
    unsigned i;

    for (i = 0; i < COUNT(reads) && status == FADELOOP_OK; i++)
        status = fadeloop_read(device, reads[i].offset, reads[i].word);
    if (status != FADELOOP_OK)
        return status;

    if (number >= before)
        stretch->state = BERT(NOT_YET);
    else if (number < first || after - number > BERT(KEPT_STRETCHES))
        stretch->state = BERT(GONE);
    else
        stretch->state = BERT(READY);
    stretch->checksum = BERT(GET_CHECKSUM)(words);
    stretch->errors = BERT(GET_ERRORS)(words);
    stretch->saturated = BERT(GET_SATURATED)(words);
    stretch->packet_errors = BERT(GET_PACKET_ERRORS)(words);
    stretch->false_frames = BERT(GET_FALSE_FRAMES)(words);
    stretch->clipped = BERT(GET_CLIPPED)(words);
    stretch->found_frames = BERT(GET_FOUND_FRAMES)(words);
    return FADELOOP_OK;
}
