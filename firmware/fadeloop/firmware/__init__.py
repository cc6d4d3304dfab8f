"""The boards that the core is built for."""
