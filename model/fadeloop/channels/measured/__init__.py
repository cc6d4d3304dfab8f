"""Channels as they are measured: reading their files, and playing them back."""
