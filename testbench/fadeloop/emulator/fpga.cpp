// A Verilator model of the board wrapper, with its two clocks.

#include <cstdint>

#include "Vtop.h"

struct Fpga {
    VerilatedContext context;
    Vtop* top;
    double owed_clocks = 0;
    bool core_at_rest = false;

    // One cycle of l_clk and at least one of aclk. The outputs are those before l_clk rises.
    void sample(double clocks, const int16_t* adc, const int16_t* tx, int16_t* rx, int16_t* dac) {
        top->adc_data_i = adc[0], top->adc_data_q = adc[1];
        top->tx_data_i = tx[0], top->tx_data_q = tx[1];
        top->l_clk = 0;
        top->aclk = 0;
        top->eval();
        const int due = owed_clocks += clocks;
        owed_clocks -= due;
        // The last rise of aclk comes with that of l_clk, which saves an evaluation.
        for (int i = 1; i < due && !core_at_rest; i++) {
            top->aclk = 1;
            top->eval();
            top->aclk = 0;
            top->eval();
        }
        rx[0] = top->rx_data_i, rx[1] = top->rx_data_q;
        dac[0] = top->dac_data_i, dac[1] = top->dac_data_q;
        top->l_clk = 1;
        top->aclk = !core_at_rest;
        top->eval();
    }

    void idle(int samples) {
        int16_t zeros[2] = {}, unused[2];
        core_at_rest = false;
        while (samples--) sample(2, zeros, zeros, unused, unused);
    }
};

constexpr int RESET_SAMPLES = 16, WAKING_CLOCKS = 4;

extern "C" {

void fpga_reset_radio(Fpga* fpga) {
    fpga->top->l_rst = 1;
    fpga->idle(RESET_SAMPLES);
    fpga->top->l_rst = 0;
}

Fpga* fpga_new() {
    Fpga* fpga = new Fpga;
    fpga->context.threads(1);
    Vtop* top = fpga->top = new Vtop{&fpga->context};
    // With one channel each way, the CMOS interface has a sample on every l_clk.
    top->adc_valid = top->dac_valid = 1;
    top->aresetn = 0;
    fpga_reset_radio(fpga);
    top->aresetn = 1;
    return fpga;
}

void fpga_run(Fpga* fpga, double clocks_per_sample, bool core_at_rest, uint64_t samples,
              const int16_t* adc, const int16_t* tx, int16_t* rx, int16_t* dac) {
    fpga->core_at_rest = core_at_rest;
    for (uint64_t i = 0; i < 2 * samples; i += 2)
        fpga->sample(clocks_per_sample, adc + i, tx + i, rx + i, dac + i);
}

void fpga_set_gpio_out(Fpga* fpga, uint32_t adc_word, uint32_t dac_word) {
    // A clock that had never stopped would have its synchronisers up to date by now.
    for (int edge = 0; fpga->core_at_rest && edge < 2 * WAKING_CLOCKS; edge++) {
        fpga->top->aclk = !(edge & 1);
        fpga->top->eval();
    }
    fpga->top->adc_gpio_out = adc_word;
    fpga->top->dac_gpio_out = dac_word;
}

void fpga_gpio_in(Fpga* fpga, uint32_t* words) {
    words[0] = fpga->top->adc_gpio_in;
    words[1] = fpga->top->dac_gpio_in;
}
}
