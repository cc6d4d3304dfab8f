"""The `basis-expansion` system of Hijazi and Ros: OFDM over paths that change within a symbol."""
