"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Integers = NDArray[np.signedinteger[Any]]
Bits = NDArray[np.uint8]
Mask = NDArray[np.bool_]
