// Streams whole buffers through a Verilator model, with no Python between the clocks.
// ports.h lists the design's ports as INPUTS(X), OUTPUTS(X) and REGISTERS(X), and sets PATIENCE.
// The inputs reach the design when fadeloop_load rises (holding.py).

#include <cstdint>
#include <memory>

#include "Vtop.h"
#include "ports.h"

constexpr uint64_t LINGER = 2000;  // clocks in which to wait for a beat too many

struct Buffer {
    uint64_t* words;
    uint64_t length;
    uint64_t done;
    uint64_t expected;
};

struct Simulation {
    VerilatedContext context;
    std::unique_ptr<Vtop> top;
};

// Loads the inputs, just after a rising edge of the clock if there is to be one.
static void step(Vtop& top, bool clocked) {
    top.fadeloop_load = 1;
    top.clk = clocked;
    top.eval();
    top.fadeloop_load = top.clk = 0;
    top.eval();
}

// A design that has just been reset. It keeps its state from one `stream` to the next.
extern "C" Simulation* begin_simulation(uint64_t* registers) {
    auto simulation = new Simulation;
    simulation->context.threads(1);
    simulation->context.fatalOnError(false);  // a user's $stop must not end the process
    simulation->top = std::make_unique<Vtop>(&simulation->context);
    Vtop& top = *simulation->top;
#define SET(name) top.name = *registers++;
    REGISTERS(SET)
    top.rst = 1;
    top.eval();
    for (int clock = 0; clock < 3; clock++) step(top, clock > 0);
    top.rst = 0;
    return simulation;
}

extern "C" void end_simulation(Simulation* simulation) {
    simulation->top->final();
    delete simulation;
}

// Offers every input and takes every output as fast as the design allows. Stops when the outputs
// are full, or after PATIENCE clocks in which no beat moved, or sooner if none is still expected.
// Gives the clock of the last output.
extern "C" uint64_t stream(Simulation* simulation, Buffer* inputs, Buffer* outputs) {
    Vtop& top = *simulation->top;
    uint64_t last_output = 0;
    for (uint64_t clock = 1, idle = 0;; clock++, idle++) {
        bool wanted = false, expected = false;
        Buffer* buffer = inputs;
#define OFFER(name)                                                      \
    top.name##_valid = buffer->done < buffer->length;                    \
    if (top.name##_valid) top.name##_data = buffer->words[buffer->done]; \
    expected |= buffer->done < buffer->expected;                         \
    buffer++;
        INPUTS(OFFER)
        buffer = outputs;
#define WANT(name)                                    \
    top.name##_ready = buffer->done < buffer->length; \
    wanted |= top.name##_ready;                       \
    expected |= buffer->done < buffer->expected;      \
    buffer++;
        OUTPUTS(WANT)
        step(top, clock > 1);
        if (!wanted || idle >= PATIENCE || (!expected && idle > LINGER)) break;

        buffer = inputs;
#define GIVE(name)                               \
    if (top.name##_valid && top.name##_ready) {  \
        buffer->done++;                          \
        idle = 0;                                \
    }                                            \
    buffer++;
        INPUTS(GIVE)
        buffer = outputs;
#define TAKE(name)                                       \
    if (top.name##_valid && top.name##_ready) {          \
        buffer->words[buffer->done++] = top.name##_data; \
        last_output = clock;                             \
        idle = 0;                                        \
    }                                                    \
    buffer++;
        OUTPUTS(TAKE)
    }
    return last_output;
}
