"""Fading, multipath and noise. `Channel` is a scenario's table, and makes a `Multipath`."""

from fadeloop.channels.config import Channel
from fadeloop.channels.fading import jakes
from fadeloop.channels.multipath import Multipath
from fadeloop.channels.profiles import PROFILES, TDL_PROFILES, Profile

__all__ = ["PROFILES", "TDL_PROFILES", "Channel", "Multipath", "Profile", "jakes"]
