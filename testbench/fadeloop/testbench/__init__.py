"""Golden vectors, cocotb benches, and simulator builds."""
