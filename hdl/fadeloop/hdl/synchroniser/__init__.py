"""From a radio's raw samples to frames, with their DC, carrier offset and level corrected."""
