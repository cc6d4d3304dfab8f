"""Sweeps and the search for a kernel's block on its own, where a link's BER is no measure."""
