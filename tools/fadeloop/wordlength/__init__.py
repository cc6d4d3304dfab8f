"""How few bits will do, and where: ranges, sweeps and the word-length search."""
