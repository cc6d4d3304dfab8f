"""The failures that a user can act on. The command line prints each as one line."""

__all__ = ["FadeloopError", "InfeasibleGammaError", "InputError", "MissingToolError"]


class FadeloopError(Exception):
    """A check, a tool or the hardware failed."""


class InputError(FadeloopError, ValueError):
    """A setting, an argument or a file is wrong."""


class InfeasibleGammaError(InputError):
    """No H-infinity filter reaches the attenuation level that was asked for."""


class MissingToolError(FadeloopError):
    """A program is not installed. The message says how to get it."""


def require(holds: object, name: str, value: object, need: str) -> None:
    """Refuse a bad argument with a message that names it, its value and the way out."""
    if not holds:
        raise InputError(f"{name} is {value!r}; it must be {need}")
