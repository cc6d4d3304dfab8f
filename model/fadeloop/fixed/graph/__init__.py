"""Kernels: arithmetic that is written once, and traced into a dataflow graph.

A traced graph keeps its sums whole. For the processor, `multiply_add` turns each sum into a chain
of multiply-adds, which `floating` reads in float64 and `bit_true` in integers. For a static
datapath, see `fadeloop.fixed.datapath`.
"""
