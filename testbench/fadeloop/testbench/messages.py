"""The errors and warnings in what a simulator prints."""

import re
from typing import NamedTuple

# A build has a copy of each of the user's files, with a hash before its name and maybe a further
# suffix after it.
_COPY = re.compile(r"[^\s\"']*\b[0-9a-f]{12}-([\w.-]+?)(?:\.as\.s?vh?)?(?![\w.-])")
_SCOPE = re.compile(r"^\[\d+\] |TOP\.fadeloop_\S*\.dut_")
_VERILATOR, _ICARUS, _GHDL = r"(?:\[\d+\] )?%", r"\S+:\d+: ", r".*:\d+:\d+:@\w+:\(\w+ "
_ERROR = re.compile(
    rf"{_VERILATOR}(?:Error|Fatal)|(?:ERROR|FATAL): {_ICARUS}(?!\$readmem)|{_GHDL}(?:error|failure)"
)
_WARNING = re.compile(
    rf"{_VERILATOR}Warning|{_GHDL}warning|\S+:\d+(?::\d+)?: ?warning:|(?i:warning|error):"
)


class Messages(NamedTuple):
    errors: list[str]
    """Each time that one was printed."""
    warnings: list[str]
    """Once for each place in the source."""

    @property
    def ending(self) -> str | None:
        """What ended a run early: the last error, or the `$fatal` that led to it."""
        said = [each for each in self.errors[-2:] if not each.endswith("$stop")]
        is_fatal = said and "%Fatal" in said[-1]
        return said[-1] if is_fatal else next(reversed(self.errors), None)

    @classmethod
    def of(cls, log: str) -> "Messages":
        errors, warnings = [], dict[str, str]()
        for line in log.splitlines():
            if _ERROR.search(line):
                errors.append(tidied(line))
            elif _WARNING.match(line):
                place = re.search(r"\S+?:\d+", line)
                warnings.setdefault(place[0] if place else line, tidied(line))
        return cls(errors, list(warnings.values()))


def tidied(line: str) -> str:
    """With the user's own names for their files, and without the bench's for its modules."""
    return _COPY.sub(r"\1", _SCOPE.sub("", line)).strip()
