"""Text files as editors and operating systems really save them."""

import codecs
import re
from pathlib import Path

from fadeloop.errors import InputError

_HEAD = 4096
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]")
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`, and with an ASCII character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and head[:2].count(0) == 1:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_bytes(path: Path, most: int) -> bytes:
    """The start of a file."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, *, limit_bytes: int) -> str:
    """The text of a small file, with plain newlines. Undecodable bytes become U+FFFD."""
    data = read_bytes(path, limit_bytes + 1)
    if _is_binary(data[:_HEAD]):
        raise InputError(f"{path}: it is a binary file, and not text")
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes")
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_binary(head: bytes) -> bool:
    """Random bytes are one tenth control characters, and as UTF-16 they are hardly ever ASCII."""
    encoding = detect_encoding(head)
    text = head.decode(encoding, errors="replace")
    if encoding.endswith(("-le", "-be")) and 4 * len(text.encode("ascii", "ignore")) < len(text):
        return True
    return len(_CONTROLS.findall(text)) > max(len(text) / 50, 1)
