"""Fading, multipath and noise."""
