"""The generics and ports that a VHDL entity declares, from its text.

GHDL's `-g` takes no real and no vector, and its listings do not say which inputs have defaults.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fadeloop.errors import InputError
from fadeloop.testbench.project import Parameter

_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|\'[();]\'|--.*|/\*[\s\S]*?\*/')
_DECLARATION = re.compile(r"\s*(?:(?:constant|signal)\s+)?([\w\s,]+):([\s\S]*?)(:=[\s\S]*)?")


class _Declaration(NamedTuple):
    names: list[str]
    subtype: str
    default: str
    """From its `:=` on."""
    span: tuple[int, int]


def inputs_with_defaults(text: str, entity: str) -> list[str]:
    ports = _declarations(text, entity, "port")
    return [name for each in ports if each.default for name in each.names]


def with_generics(text: str, entity: str, values: Mapping[str, Parameter]) -> str:
    """With these as the defaults of the entity's generics. Every line keeps its number.

    They may also be for its inputs, as no wire of the bench can drive an integer or an enumeration.
    """
    generics = list(_declarations(text, entity, "generic"))
    known = [name for each in generics for name in each.names]
    ports = _declarations(text, entity, "port")
    generics += [each for each in ports if not re.match(r"(?i)(out|inout|buffer)\b", each.subtype)]
    for name in values:
        if not any(name.lower() in each.names for each in generics):
            raise InputError(f"{entity} has no generic {name}; it has {', '.join(known) or 'none'}")
    wanted = {name.lower(): value for name, value in values.items()}
    for names, subtype, default, (start, end) in reversed(generics):
        if wanted.keys() & names:
            defaults = (
                f":= {_literal(wanted[n], subtype)}" if n in wanted else default for n in names
            )
            parts = (
                f"{name} : {subtype} {each}" for name, each in zip(names, defaults, strict=True)
            )
            lines = "\n" * text.count("\n", start, end)
            text = text[:start] + "; ".join(parts) + lines + text[end:]
    return text


def _literal(value: Parameter, subtype: str) -> str:
    kind = re.split(r"[\s(]", re.sub(r"^in\s+", "", subtype.lower()))[0]
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if '"' in text or "'" in text:
        return text
    if kind == "string" or (kind.endswith(("logic_vector", "signed")) and text.isdecimal()):
        return f'"{text}"'
    if kind in ("std_logic", "std_ulogic", "bit", "character"):
        return f"'{int(value) if isinstance(value, bool) else value}'"
    if kind == "boolean" and value in (0, 1):
        return str(bool(value))
    if isinstance(value, float) or (kind == "real" and isinstance(value, int)):
        return f"{value:.17e}"
    return text


def _declarations(text: str, entity: str, clause: str) -> Iterator[_Declaration]:
    """Those of the `generic` or the `port` clause, with their names in lower case."""

    def blanked(found: re.Match[str], *, strings: bool) -> str:
        is_string = found[0][0] in "\"'"
        return found[0] if is_string and not strings else "_ "[not is_string] * len(found[0])

    code = _STRING_OR_COMMENT.sub(lambda found: blanked(found, strings=False), text)
    shape = _STRING_OR_COMMENT.sub(lambda found: blanked(found, strings=True), text)
    opening = rf"\bentity\s+{entity}\s+is\b(?:(?!\bend\b)[\s\S])*?\b{clause}\s*\("
    if not (opened := re.search(opening, shape, re.I)):
        return
    start, depth = opened.end(), 0
    for mark in re.compile(r"[();]").finditer(shape, start):
        depth += {"(": 1, ")": -1, ";": 0}[mark[0]]
        if depth < 0 or (depth == 0 and mark[0] == ";"):
            if found := _DECLARATION.fullmatch(code, start, mark.start()):
                names = [name.strip().lower() for name in found[1].split(",")]
                subtype, default = (
                    re.sub(r"\s*\n\s*", " ", found[n] or "").strip() for n in (2, 3)
                )
                yield _Declaration(names, subtype, default, (found.start(1), mark.start()))
            if depth < 0:
                return
            start = mark.end()
