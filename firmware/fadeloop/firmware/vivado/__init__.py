"""A Vivado project for a board: writing it, and building it."""
