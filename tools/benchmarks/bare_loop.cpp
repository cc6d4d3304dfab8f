// The least that C++ must do to put samples through the receiver, clock by clock.
// ports.h lists the registers as REGISTERS(X). The model is the back end's own, whose inputs reach
// the design when fadeloop_load rises.

#include <cstdint>
#include <ctime>

#include "Vtop.h"
#include "ports.h"

// Gives the clocks until `wanted` decisions have come, or `most`, and the CPU time of those alone.
extern "C" uint64_t loop(const uint64_t* registers, const uint64_t* samples, uint64_t count,
                         uint64_t* decisions, uint64_t wanted, uint64_t most, double* seconds) {
    VerilatedContext context;
    context.threads(1);
    Vtop top{&context};
#define SET(name) top.name = *registers++;
    REGISTERS(SET)
    top.rst = top.decisions_ready = top.detections_ready = 1;
    const auto edge = [&](int level) {
        top.clk = top.fadeloop_load = level;
        top.eval();
    };
    for (int level = 0; level < 5; level++) edge(level & 1);
    top.rst = 0;

    uint64_t clocks = 0, given = 0, taken = 0;
    const clock_t start = clock();
    for (; taken < wanted && clocks < most; clocks++) {
        top.samples_valid = given < count;
        if (given < count) top.samples_data = samples[given];
        edge(1);
        edge(0);
        given += top.samples_valid && top.samples_ready;
        if (top.decisions_valid) decisions[taken++] = top.decisions_data;
    }
    *seconds = double(clock() - start) / CLOCKS_PER_SEC;
    return clocks;
}
