"""The systems that can be simulated: for each a config, a link and perhaps a modem."""
