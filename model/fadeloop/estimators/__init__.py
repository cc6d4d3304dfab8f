"""Channel trackers in floating point, in the papers' matrix form.

All share one sign convention: h(n) = -sum of a_i h(n - i) + u(n).
"""

from fadeloop.estimators.dual import DualHInfinity, DualKalman
from fadeloop.estimators.simple import LeastSquares, Lms
from fadeloop.estimators.tracker import Track, Tracker

__all__ = ["DualHInfinity", "DualKalman", "LeastSquares", "Lms", "Track", "Tracker"]
