// Runs liquid-dsp's analysis bank over a whole buffer, with no Python between the calls.

#include <complex>  // before liquid.h, which then takes std::complex for its complex type

#include <liquid/liquid.h>

extern "C" const char* version() { return liquid_libversion(); }

// The prototype has 2 * channels * semi_length taps. Each hop is half as long as a row of cells.
extern "C" void analyze(unsigned channels, unsigned semi_length, float* prototype, unsigned hops,
                        std::complex<float>* samples, std::complex<float>* cells) {
    firpfbch2_crcf bank = firpfbch2_crcf_create(LIQUID_ANALYZER, channels, semi_length, prototype);
    for (unsigned hop = 0; hop < hops; hop++) {
        firpfbch2_crcf_execute(bank, samples + hop * channels / 2, cells + hop * channels);
    }
    firpfbch2_crcf_destroy(bank);
}
