// The harness around every Verilator model, which harness.py calls. It knows no design: Python
// finds the wires by name, and passes them to the loops that must not wait for it between clocks.
// ports.h lists the top's ports as WIRES(X), and any arguments for $value$plusargs as PLUSARGS.

#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>

#include "Vtop.h"
#include "hooks.h"
#include "ports.h"
#if VM_COVERAGE
#include "verilated_cov.h"
#endif

constexpr double HALF_PERIOD_SECONDS = 5e-9;

struct Simulation {
    VerilatedContext context;
    std::unique_ptr<Vtop> top;
    fadeloop::Trouble trouble;
    uint64_t half_period = 0;
    double owed_clocks = 0;

    // Verilator's runtime finds its context through the thread, which may have run another since.
    void enter() {
        Verilated::threadContextp(&context);
        fadeloop::trouble = &trouble;
    }

    void evaluate() {
        try {
            if (!trouble.has_ended) top->eval();
        } catch (const fadeloop::Ended&) {
        }
    }

    void set(CData* clock, bool level) {
        *clock = level;
        evaluate();
        context.timeInc(half_period);
    }
};

// Words on their way to or from a wire of 64 bits or fewer. Only a stream has the handshake.
struct Buffer {
    void* data;
    uint64_t data_bytes;
    CData *valid, *ready;
    uint64_t* words;
    uint64_t length, done, expected;

    bool has_more() const { return done < length; }

    void drive(uint64_t word) {
        if (data_bytes == 1) *static_cast<CData*>(data) = word;
        else if (data_bytes == 2) *static_cast<SData*>(data) = word;
        else if (data_bytes == 4) *static_cast<IData*>(data) = word;
        else *static_cast<QData*>(data) = word;
    }

    uint64_t read() const {
        if (data_bytes == 1) return *static_cast<CData*>(data);
        if (data_bytes == 2) return *static_cast<SData*>(data);
        return data_bytes == 4 ? *static_cast<IData*>(data) : *static_cast<QData*>(data);
    }
};

struct Buffers {
    Buffer* first;
    uint64_t count;

    Buffer* begin() const { return first; }
    Buffer* end() const { return first + count; }
};

extern "C" {

Simulation* begin_simulation() {
    auto simulation = new Simulation;
    VerilatedContext& context = simulation->context;
    const char* arguments[] = {"fadeloop", PLUSARGS};
    simulation->enter();
    context.threads(1);
    context.randSeed(1);
    context.commandArgs(sizeof arguments / sizeof *arguments, arguments);
    simulation->top = std::make_unique<Vtop>(&context);
    const double tick_seconds = std::pow(10, context.timeprecision());
    simulation->half_period = std::llround(HALF_PERIOD_SECONDS / tick_seconds);
    return simulation;
}

void end_simulation(Simulation* simulation, const char* coverage_file) {
    simulation->enter();
    try {
        simulation->top->final();
    } catch (const fadeloop::Ended&) {
    }
#if VM_COVERAGE
    if (coverage_file) simulation->context.coveragep()->write(coverage_file);
#endif
    delete simulation;
}

// Where a wire's value is kept, lowest byte first.
void* find_wire(Simulation* simulation, const char* wanted, int* width, int* bytes) {
#define FIND(name, member, bits)                 \
    if (!strcmp(wanted, name)) {                 \
        *width = bits;                           \
        *bytes = sizeof simulation->top->member; \
        return &simulation->top->member;         \
    }
    WIRES(FIND)
    return nullptr;
}

// The design's first error, or else how it ended the simulation. Empty if it has done neither.
const char* first_trouble(Simulation* simulation) { return simulation->trouble.first.c_str(); }

void evaluate(Simulation* simulation) {
    simulation->enter();
    simulation->evaluate();
}

// One period of that clock, from its rising edge. Gives whether the design has ended the run.
bool tick(Simulation* simulation, CData* clock) {
    simulation->enter();
    simulation->set(clock, 1);
    simulation->set(clock, 0);
    return simulation->trouble.has_ended;
}

// Periods until that wire is high, or `most` of them. Gives their number.
uint64_t tick_until(Simulation* simulation, CData* clock, CData* wire, uint64_t most) {
    uint64_t clocks = 0;
    for (; clocks < most && !*wire; clocks++) tick(simulation, clock);
    return clocks;
}

// Offers every input and takes every output as fast as the design allows. The inputs reach the
// design when `load` rises (holding.py). Stops when the outputs are full, or after `patience`
// clocks in which no beat moved, or after `linger` if none is still expected. Gives the clock of
// the last output.
uint64_t stream(Simulation* simulation, CData* clock, CData* load, Buffers inputs, Buffers outputs,
                uint64_t patience, uint64_t linger) {
    simulation->enter();
    uint64_t last_output = 0;
    for (uint64_t now = 1, idle = 0;; now++, idle++) {
        bool wanted = false, expected = false;
        for (Buffer& input : inputs) {
            if ((*input.valid = input.has_more())) input.drive(input.words[input.done]);
            expected |= input.done < input.expected;
        }
        for (Buffer& output : outputs) {
            wanted |= *output.ready = output.has_more();
            expected |= output.done < output.expected;
        }
        *load = 1;
        simulation->set(clock, now > 1);
        *load = 0;
        simulation->set(clock, 0);
        const bool is_over = !wanted || idle >= patience || (!expected && idle > linger);
        if (is_over || !simulation->trouble.first.empty()) return last_output;

        for (Buffer& input : inputs) {
            if (!(*input.valid && *input.ready)) continue;
            input.done++;
            idle = 0;
        }
        for (Buffer& output : outputs) {
            if (!(*output.valid && *output.ready)) continue;
            output.words[output.done++] = output.read();
            last_output = now;
            idle = 0;
        }
    }
}

// One word of each buffer for each period of the slow clock, in which the fast clock has `ratio`
// periods on average and at least one, unless it `rests`. The outputs are those before the slow
// clock rises. Gives the fast clock's periods, whether it ran or rested.
uint64_t sample(Simulation* simulation, CData* slow, CData* fast, double ratio, bool rests,
                Buffers inputs, Buffers outputs, uint64_t count) {
    simulation->enter();
    uint64_t periods = 0;
    for (uint64_t place = 0; place < count; place++) {
        for (Buffer& input : inputs) input.drive(input.words[place]);
        *slow = 0;
        simulation->set(fast, 0);
        const int due = simulation->owed_clocks += ratio;
        simulation->owed_clocks -= due;
        periods += due > 1 ? due : 1;
        // The fast clock's last rise comes with the slow one's, which saves an evaluation.
        for (int period = 1; period < due && !rests; period++) {
            simulation->set(fast, 1);
            simulation->set(fast, 0);
        }
        for (Buffer& output : outputs) output.words[place] = output.read();
        *slow = 1;
        simulation->set(fast, !rests);
    }
    return periods;
}
}
