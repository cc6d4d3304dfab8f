"""A receiver of 802.11a/g/p frames, around our OFDM demodulator and channel trackers."""

from fadeloop.dot11a.arithmetic import ESTIMATORS
from fadeloop.dot11a.receiver import Frame, Receiver
from fadeloop.dot11a.standard import SAMPLE_RATE_HZ

__all__ = ["ESTIMATORS", "SAMPLE_RATE_HZ", "Frame", "Receiver"]
