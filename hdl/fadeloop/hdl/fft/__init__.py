"""The two architectures of the FFT, which give the same integers."""
