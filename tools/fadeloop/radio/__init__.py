"""An AD936x radio, stock or with the core: the `pluto` back end and the commands' work."""
