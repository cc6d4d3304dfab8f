"""The `per-carrier` system: Abdo's OFDM, in which each subcarrier fades alone, r = h d + v."""
