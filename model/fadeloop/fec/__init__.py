"""Forward error correction: LLRs, the K = 7 convolutional code, an interleaver and packets."""
