"""Released names, whose homes are `fadeloop.scenario` and `fadeloop.dot11a`."""

from fadeloop.scenario import load_scenario

__all__ = ["load_scenario"]
