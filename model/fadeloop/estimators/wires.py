"""Where the floating-point receiver shows the values that the hardware has on its wires."""

from typing import Any, Protocol

from numpy.typing import NDArray


class Through(Protocol):
    """Takes a stage's result, and gives what goes on: the same, unless the user has a block there.

    `inputs` are the stage's, for a block in its place. Read row by row, each array is in the order
    of the hardware's beats.
    """

    def __call__(
        self, stage: str, result: NDArray[Any], /, **inputs: NDArray[Any]
    ) -> NDArray[Any]: ...


def unchanged(stage: str, result: NDArray[Any], /, **inputs: NDArray[Any]) -> NDArray[Any]:
    return result
