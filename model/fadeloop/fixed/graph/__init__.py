"""An estimator's update step, written once and traced into a dataflow graph.

The graph is read three ways: in float64 (`floating`), in integers (`bit_true`), and as hardware
(`fadeloop.hdl.processor`).
"""
