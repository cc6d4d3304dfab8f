"""A kernel's graph as hardware: a program, and the multiply-add units that run it on every lane."""
