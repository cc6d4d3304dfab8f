"""Loading libiio, and opening the one address that the user gave."""

import ctypes.util
import importlib
import os
import re
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread
from typing import Any

from fadeloop.errors import MissingToolError, require

# libiio looks for a radio by itself if an address is left out, so only whole ones pass.
_URI = re.compile(
    r"ip:(\w[\w.-]*|\[[0-9a-f:]*[0-9a-f][0-9a-f:]*(%\w+)?\])(:(?P<port>\d{1,5}))?"
    r"|usb:\d+\.\d+(\.\d+)?|local:",
    re.ASCII | re.IGNORECASE,
)
_USUAL_PORT, _FIRST_WITH_PORTS = ":30431", (0, 24)
_STANDARD_ERROR = 2
_PAIR = "fadeloop needs libiio 0.x (apt install libiio0) and its binding (pip install 'pylibiio<1')"


def check_uri(uri: str, option: str = "--uri") -> None:
    found = _URI.fullmatch(uri)
    whole = found and uri[:2].islower() and 0 < int(found["port"] or 1) < 1 << 16
    need = "one radio's whole address, such as ip:192.168.2.1, ip:127.0.0.1:30431 or usb:1.2.5"
    require(whole, option, uri, f"{need}, since fadeloop never scans")


def libraries() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        iio = importlib.import_module("iio")
    except ImportError as error:
        raise MissingToolError(f"libiio's binding is missing ({error}); {_PAIR}") from None
    except (OSError, AttributeError, TypeError) as error:
        # With no library at all, the binding fails as it does with the wrong one.
        if ctypes.util.find_library("iio") is None:
            raise MissingToolError(f"libiio is not installed; {_PAIR}") from None
        raise MissingToolError(f"libiio and its binding do not match ({error}); {_PAIR}") from None
    if iio.version[0] != 0:
        # There pyadi-iio keeps a destroyed buffer's stream, and with it stale samples.
        raise MissingToolError(f"libiio is version {iio.version[0]}.{iio.version[1]}; {_PAIR}")
    return iio, importlib.import_module("adi")


@contextmanager
def silenced() -> Iterator[None]:
    """For a call that is expected to fail. libiio writes each error to standard error itself."""
    with ExitStack() as stack:
        with suppress(OSError):  # there may be no standard error
            stack.callback(os.close, kept := os.dup(_STANDARD_ERROR))
            stack.callback(os.dup2, kept, _STANDARD_ERROR)
            stack.callback(os.close, nowhere := os.open(os.devnull, os.O_WRONLY))
            os.dup2(nowhere, _STANDARD_ERROR)
        yield


def open_context(uri: str, patience_s: float) -> Any:
    """Raises `OSError`. libiio's own limit is for each step, and does not cover a name's lookup."""
    check_uri(uri)
    iio, _ = libraries()
    if tuple(iio.version[:2]) < _FIRST_WITH_PORTS:  # which would take the port for part of a name
        uri = uri.removesuffix(_USUAL_PORT)
        if (found := _URI.fullmatch(uri)) and found["port"]:
            raise MissingToolError(
                f"libiio 0.{iio.version[1]} cannot reach {uri}, since it takes no port; install "
                f"0.24 or later, or serve the radio on port {_USUAL_PORT[1:]}"
            )
    opened: Future[Any] = Future()

    def attempt() -> None:
        try:
            opened.set_result(iio.Context(uri))
        except Exception as error:
            opened.set_exception(error)

    Thread(target=attempt, daemon=True).start()
    return opened.result(patience_s)
