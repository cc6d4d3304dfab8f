"""The `pilot-comb` system: Aldababseh's FBMC/OQAM link, tracked along the subcarriers."""
