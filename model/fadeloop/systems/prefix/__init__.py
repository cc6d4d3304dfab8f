"""The `prefix-training` system: OFDM whose cyclic prefix trains the channel tracker."""
