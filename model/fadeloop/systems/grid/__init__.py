"""The `pilot-grid` system: a real waveform with scattered pilots. It is the one with hardware."""
