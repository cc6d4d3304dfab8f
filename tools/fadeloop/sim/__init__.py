"""Experiments that run many simulations."""
