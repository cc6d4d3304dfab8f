"""Channel trackers in floating point, as the papers state them.

All share one sign convention: h(n) = -sum of a_i h(n - i) + u(n).
"""

from fadeloop.estimators.dual import DualHInfinity, DualKalman
from fadeloop.estimators.known import HInfinity, Kalman
from fadeloop.estimators.own import Pilots
from fadeloop.estimators.serial import SerialHInfinity, SerialKalman
from fadeloop.estimators.simple import LeastSquares, Lms, Rls
from fadeloop.estimators.tracker import Track, Tracker
from fadeloop.estimators.wiener import Wiener

__all__ = [
    "DualHInfinity",
    "DualKalman",
    "HInfinity",
    "Kalman",
    "LeastSquares",
    "Lms",
    "Pilots",
    "Rls",
    "SerialHInfinity",
    "SerialKalman",
    "Track",
    "Tracker",
    "Wiener",
]
