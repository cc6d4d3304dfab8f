"""A BER tester: a modem with a bit-true channel between its transmitter and its receiver."""
