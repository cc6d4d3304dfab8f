/* Listens for a second and prints the core's counters. It runs on the board, as root, and does
 * not transmit.
 *
 *     arm-linux-gnueabihf-gcc -std=c99 -O2 -static fadeloop.c fadeloop_example.c -o listen
 *     ./listen /dev/mem
 */
#define _POSIX_C_SOURCE 200809L

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fadeloop.h"

/* axi_ad9361, on the Pluto and on the ZedBoard. */
#define BASE 0x79020000
#define SPAN 0x6000

static int read_word(void *registers, uint32_t offset, uint32_t *word)
{
    *word = ((volatile uint32_t *)registers)[offset / sizeof *word];
    return 0;
}

static int write_word(void *registers, uint32_t offset, uint32_t word)
{
    ((volatile uint32_t *)registers)[offset / sizeof word] = word;
    return 0;
}

static fadeloop_status receive(const fadeloop_device *device, fadeloop_counters *counters)
{
    fadeloop_status status = fadeloop_identify(device);

    if (status == FADELOOP_OK)
        status = fadeloop_configure(device, FADELOOP_PERIODS_DEFAULT, 1);
    if (status == FADELOOP_OK)
        status = fadeloop_start(device, FADELOOP_CONTROL_RECEIVE);
    if (status != FADELOOP_OK)
        return status;
    sleep(1);
    status = fadeloop_stop(device);
    return status == FADELOOP_OK ? fadeloop_read_counters(device, counters, false) : status;
}

int main(int argc, char **argv)
{
    fadeloop_device device = {read_word, write_word, NULL, true};
    fadeloop_counters counters;
    fadeloop_status status;
    struct stat facts;
    int memory;

    if (argc != 2) {
        fprintf(stderr, "usage: %s /dev/mem\n", argv[0]);
        return 2;
    }
    memory = open(argv[1], O_RDWR | O_SYNC);
    if (memory < 0 || fstat(memory, &facts) < 0) {
        perror(argv[1]);
        return 2;
    }
    /* A short file can be mapped, and would end the program at the first read. */
    if (S_ISREG(facts.st_mode) && facts.st_size < BASE + SPAN) {
        fprintf(stderr, "%s: too short to hold the registers\n", argv[1]);
        return 2;
    }
    device.context = mmap(NULL, SPAN, PROT_READ | PROT_WRITE, MAP_SHARED, memory, BASE);
    if (device.context == MAP_FAILED) {
        perror(argv[1]);
        return 2;
    }

    status = receive(&device, &counters);
    if (status != FADELOOP_OK) {
        fprintf(stderr, "%s\n", fadeloop_explain(status));
        return 1;
    }
    printf("%" PRIu32 " frames, %" PRIu64 " bits, %" PRIu64 " PRBS errors, %" PRIu32 " overflows\n",
           counters.frames_received, counters.prbs_bits, counters.prbs_errors, counters.overflows);
    return 0;
}
