"""IQ files: reading what radios and people save, and writing SigMF."""
