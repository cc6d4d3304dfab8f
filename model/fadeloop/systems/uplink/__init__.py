"""The `uplink` system: interleaved OFDMA users, each with a carrier offset of its own."""
