"""Constellations and multicarrier waveforms."""

from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.oqam import destagger, stagger
from fadeloop.waveforms.qam import Qam

__all__ = ["FilterBank", "Ofdm", "Qam", "destagger", "stagger"]
