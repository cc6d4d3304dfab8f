"""Released names, whose home is `fadeloop.dot11a`."""

from fadeloop.dot11a import ESTIMATORS, SAMPLE_RATE_HZ, Frame, Receiver

__all__ = ["ESTIMATORS", "SAMPLE_RATE_HZ", "Frame", "Receiver"]
