"""A scheduled kernel as Amaranth logic."""
