"""Amaranth components. Each is configured by, and equal to, a block of `fadeloop.fixed`."""
