// A Verilator model of the core, with its samples out wired to its samples in.

#include <cstdint>

#include "Vtop.h"

struct Loop {
    VerilatedContext context;
    Vtop* top;
    // A radio takes and gives one sample every so many clocks, ready or not. At 0 there is no
    // radio, and the two streams wait for each other.
    double clocks_per_sample = 0, until_sample = 0;
    uint64_t clocks = 0, samples = 0;

    // Sets the stream inputs for this clock, and lets the outputs settle.
    void fall() {
        const bool radio = clocks_per_sample > 0, strobe = radio && --until_sample <= 0;
        if (strobe) until_sample += clocks_per_sample;
        top->s_axis_samples_tdata = top->m_axis_samples_tvalid ? top->m_axis_samples_tdata : 0;
        top->s_axis_samples_tvalid = radio ? strobe : top->m_axis_samples_tvalid;
        top->m_axis_samples_tready = radio ? strobe : top->s_axis_samples_tready;
        top->aclk = 0;
        top->eval();
        samples += top->m_axis_samples_tvalid && top->m_axis_samples_tready;
    }

    void rise() {
        top->aclk = 1;
        top->eval();
        clocks++;
    }
};

extern "C" {

Loop* loop_new(double clocks_per_sample) {
    Loop* loop = new Loop;
    loop->context.threads(1);
    Vtop* top = loop->top = new Vtop{&loop->context};
    loop->clocks_per_sample = clocks_per_sample;
    top->aresetn = 0;
    loop->fall();
    loop->rise();
    top->aresetn = top->m_axis_records_tready = top->s_axi_bready = top->s_axi_rready = 1;
    top->s_axi_wstrb = 0xF;
    return loop;
}

void loop_delete(Loop* loop) {
    loop->top->final();
    delete loop->top;
    delete loop;
}

void loop_write(Loop* loop, uint32_t address, uint32_t word) {
    Vtop* top = loop->top;
    top->s_axi_awaddr = address;
    top->s_axi_wdata = word;
    top->s_axi_awvalid = top->s_axi_wvalid = 1;
    for (bool done = false; !done;) {
        loop->fall();
        const bool address_taken = top->s_axi_awready, data_taken = top->s_axi_wready;
        done = top->s_axi_bvalid;
        loop->rise();
        top->s_axi_awvalid &= !address_taken;
        top->s_axi_wvalid &= !data_taken;
    }
}

uint32_t loop_read(Loop* loop, uint32_t address) {
    Vtop* top = loop->top;
    top->s_axi_araddr = address;
    top->s_axi_arvalid = 1;
    for (;;) {
        loop->fall();
        const bool taken = top->s_axi_arready, done = top->s_axi_rvalid;
        const uint32_t word = top->s_axi_rdata;
        loop->rise();
        top->s_axi_arvalid &= !taken;
        if (done) return word;
    }
}

// Runs until so many more samples have been sent. Gives the clocks, or 0 if the core fell silent.
uint64_t loop_run(Loop* loop, uint64_t samples, uint64_t patience) {
    const uint64_t start = loop->clocks, goal = loop->samples + samples;
    for (uint64_t idle = 0; loop->samples < goal;) {
        const uint64_t before = loop->samples;
        loop->fall();
        loop->rise();
        idle = loop->samples == before ? idle + 1 : 0;
        if (idle > patience) return 0;
    }
    return loop->clocks - start;
}
}
