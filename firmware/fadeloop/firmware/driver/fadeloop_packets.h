/* Packets to and from a coded fadeloop core. The core does the CRC, the scrambling and the code.
 *
 * These functions make and read the words of its streams. Moving those is your DMA's job.
 */
#ifndef FADELOOP_PACKETS_H
#define FADELOOP_PACKETS_H

#include "fadeloop.h"
#include "fadeloop_packet_format.h"

#ifdef __cplusplus
extern "C" {
#endif

#define FADELOOP_PAYLOAD_BYTES (FADELOOP_PACKET_BODY_BYTES - 2u)
/* The words of a frame of so many packets. It has `periods` / FADELOOP_PACKET_PERIODS of them. */
#define FADELOOP_FRAME_WORDS(packets) (((packets) * FADELOOP_PACKET_BODY_BYTES + 3u) / 4u)

/* Puts one packet into a frame for s_axis_bits, which FADELOOP_CONTROL_STREAMED_BITS sends.
 * A frame of zeros holds empty packets. */
fadeloop_status fadeloop_put_packet(uint32_t *frame, uint32_t index, const uint8_t *payload,
                                    uint32_t length);

/* Lays a frame out as one block for a radio's transmit DMA, to be played once. Each sample has I in
 * its low half. The core takes them after fadeloop_route_packets. */
#define FADELOOP_FRAME_SAMPLES(packets) \
    ((packets) * FADELOOP_PACKET_SAMPLES + FADELOOP_PACKET_SPARE_SAMPLES)
void fadeloop_pace_frame(uint32_t *samples, const uint32_t *frame, uint32_t packets);

typedef struct {
    uint32_t frame, index; /* frames count from the start, modulo 65536 */
    bool good;             /* its CRC holds, and its length fits */
    uint32_t length;       /* 0 unless it is good */
    uint8_t payload[FADELOOP_PAYLOAD_BYTES];
} fadeloop_packet;

/* Begin with zeros, and `run` as it was given to fadeloop_configure. */
typedef struct {
    uint32_t run, words, place;
    fadeloop_packet packet;
} fadeloop_reader;

/* Takes the next word of m_axis_records, or of the receive DMA. True if it ends a packet, which is
 * then reader->packet. A record that has lost any word is passed over. */
bool fadeloop_take_word(fadeloop_reader *reader, uint32_t word);

#ifdef __cplusplus
}
#endif

#endif
