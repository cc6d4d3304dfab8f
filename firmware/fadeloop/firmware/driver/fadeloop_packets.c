#include "fadeloop_packets.h"

enum { IDLE, START, FIELD, DATA }; /* the top two bits of a record's word */

#define HEADER_WORDS 4u
#define LAST_WORD (HEADER_WORDS + FADELOOP_PACKET_BODY_BYTES / 2u)
/* A data word has two slots, each a verdict and above that a byte. */
#define SLOT_BITS 15u

fadeloop_status fadeloop_put_packet(uint32_t *frame, uint32_t index, const uint8_t *payload,
                                    uint32_t length)
{
    uint32_t i;

    if (length > FADELOOP_PAYLOAD_BYTES)
        return FADELOOP_ERROR_ARGUMENT;
    for (i = 0; i < FADELOOP_PACKET_BODY_BYTES; i++) {
        const uint32_t at = index * FADELOOP_PACKET_BODY_BYTES + i, shift = at % 4u * 8u;
        const uint32_t byte = i < 2u ? length >> 8u * i : i - 2u < length ? payload[i - 2u] : 0u;
        frame[at / 4u] = (frame[at / 4u] & ~(0xFFu << shift)) | (byte & 0xFFu) << shift;
    }
    return FADELOOP_OK;
}

void fadeloop_pace_frame(uint32_t *samples, const uint32_t *frame, uint32_t packets)
{
    uint32_t i;

    for (i = 0; i < FADELOOP_FRAME_SAMPLES(packets); i++)
        samples[i] = 0;
    for (i = 0; i < FADELOOP_FRAME_WORDS(packets); i++) {
        const uint32_t due =
            (uint32_t)((uint64_t)i * 4u * FADELOOP_PACKET_SAMPLES / FADELOOP_PACKET_BODY_BYTES);
        uint32_t at = i * FADELOOP_PACKET_WORD_SAMPLES;

        if (due > at + FADELOOP_PACKET_LEAD_SAMPLES)
            at = due - FADELOOP_PACKET_LEAD_SAMPLES;
        samples[at] = (frame[i] & 0xFFFFu) | FADELOOP_PACKET_LOW_HALF;
        samples[at + 1u] = frame[i] >> 16 | FADELOOP_PACKET_HIGH_HALF;
    }
}

static void take_data(fadeloop_packet *packet, uint32_t number, uint32_t word)
{
    const uint8_t first = (uint8_t)(word >> 1), second = (uint8_t)(word >> (SLOT_BITS + 1u));

    if (number == 0) {
        packet->length = (uint32_t)second << 8 | first;
    } else {
        packet->payload[2u * number - 2u] = first;
        packet->payload[2u * number - 1u] = second;
    }
    packet->good = (word >> SLOT_BITS & 1u) && packet->length <= FADELOOP_PAYLOAD_BYTES;
}

bool fadeloop_take_word(fadeloop_reader *reader, uint32_t word)
{
    const uint32_t kind = word >> 30, at = reader->words;
    const bool in_data = at >= HEADER_WORDS && at < LAST_WORD;
    fadeloop_packet *packet = &reader->packet;

    if (kind == IDLE)
        return false;
    if (at == 0 || kind != (in_data ? DATA : FIELD)) {
        reader->words = word == (FADELOOP_PACKET_MAGIC << FADELOOP_RUN_BITS | reader->run);
        return false;
    }
    reader->words = at < LAST_WORD ? at + 1u : 0u;
    if (at == 1)
        reader->place = word;
    if (in_data)
        take_data(packet, at - HEADER_WORDS, word);
    /* Two records that were spliced differ in their last word. */
    if (at < LAST_WORD || word != reader->place)
        return false;
    packet->frame = word >> FADELOOP_PERIODS_BITS & 0xFFFFu;
    packet->index = word & ((1u << FADELOOP_PERIODS_BITS) - 1u);
    if (!packet->good)
        packet->length = 0;
    return true;
}
