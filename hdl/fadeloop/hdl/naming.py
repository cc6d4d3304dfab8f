"""Plain names for the wires in Amaranth's Verilog.

Amaranth numbers whatever has no name, as `\\$17`, and whatever shares one, as `\\real$30`. Here
the value that a register takes next becomes NAME_next, a term of an expression is named after the
signal that it feeds, and the rest lose their escapes. Terms that feed nothing are left out.
"""

import re
from collections import Counter

_NAME = r"\\\S+ |\b[A-Za-z_][\w$]*"
_DECLARED = re.compile(rf"^  (?:wire|reg|input|output) (?:signed )?(?:\[\S+\] )?({_NAME})", re.M)
_STATEMENT = re.compile(r"^  (?!(?:end|reg|wire)\b|\);)\S.*\n(?:(?:    .*|  end|  \);)\n)*", re.M)
_TARGET = re.compile(rf"^ +(?:assign )?(?:\{{ )?({_NAME})(?:\[[^=]*\])?[^=(\n]*? (<?=) ", re.M)
_INSTANCE = re.compile(r"  (\\\S+ ) ?(\\\S+ |\w+) ?\(\n")
_CONNECTION = re.compile(rf"^    \.({_NAME})\((.*)\)", re.M)
_UNNAMED = re.compile(r"\\(\$\d+|\$signal\S*|\$auto\$(?!verilog)\S+|port\$\d+\$\d+) |_\d+_")
_TERM = re.compile(r"^  assign (\\\$\d+ ) = .*;$", re.M)
_READ = re.compile(rf"^ +(_\d+_) <= ({_NAME})\[", re.M)
_USE = re.compile(r"\\\S+ |(?<![\w'])_\d+_(?!\w)")


def with_plain_names(verilog: str) -> str:
    head, *modules = re.split(r"^(?=module )", verilog, flags=re.M)
    modules = [_without_unused_terms(text) for text in modules]
    names = {re.findall(_NAME, text[:1000])[1]: _plain_names(text) for text in modules}
    renamed = (
        _renamed(text, own, names) for text, own in zip(modules, names.values(), strict=True)
    )
    return head + "".join(renamed)


def _without_unused_terms(module: str) -> str:
    """Such a wire stands twice: where it is declared, and where it is assigned."""
    while True:
        uses = Counter(_USE.findall(module))
        unused = {name for name in _TERM.findall(module) if uses[name] == 2}
        if not unused:
            return module
        lines = module.splitlines(keepends=True)
        owners = (_TERM.match(line) or _DECLARED.match(line) for line in lines)
        module = "".join(
            line for line, own in zip(lines, owners, strict=True) if not own or own[1] not in unused
        )


def _plain_names(module: str) -> dict[str, str]:
    declared = dict.fromkeys(_DECLARED.findall(module))
    feeds, counts = _feeds(module), Counter[str]()
    taken = {name for name in declared if not _USE.fullmatch(name)}
    taken |= {instance for _, instance in _INSTANCE.findall(module)}
    names: dict[str, str] = {}

    def unique(stem: str, *, numbered: bool) -> str:
        while (name := f"{stem}_{counts[stem] + 1}" if numbered else stem) in taken:
            counts[stem] += numbered
            numbered = True
        taken.add(name)
        return name

    def root(name: str) -> str:
        seen = set()
        while _UNNAMED.fullmatch(name) and name not in seen:
            seen.add(name)
            name = feeds.get(name, ("unused",))[0]
        return names.get(name) or ("state" if name in seen else _stem(name))

    for name in declared:
        if _USE.fullmatch(name) and not _UNNAMED.fullmatch(name):
            # A name that is escaped and has no odd character is a keyword.
            names[name] = unique(_stem(name), numbered=bool(re.fullmatch(r"\\\w+(\$\d+)? ", name)))
    for name, memory in _READ.findall(module):
        names[name] = unique(f"{names.get(memory, memory)}_read", numbered=False)
    for name in declared:
        if name not in names and _UNNAMED.fullmatch(name):
            target, is_next = feeds.get(name, ("", False))
            whole = is_next and not _UNNAMED.fullmatch(target)
            names[name] = unique(root(name) + ("_next" if whole else "_term"), numbered=not whole)
    return names


def _feeds(module: str) -> dict[str, tuple[str, bool]]:
    """For each wire with no name, the first that reads it, and whether as its next value."""
    feeds: dict[str, tuple[str, bool]] = {}
    for statement in _STATEMENT.findall(module):
        if instance := _INSTANCE.match(statement):
            reads = [
                (f"{_stem(instance[2])}_{_stem(port)}", False, wires)
                for port, wires in _CONNECTION.findall(statement)
            ]
        elif target := _TARGET.search(statement):
            reads = [(target[1], target[2] == "<=" and statement.count("\n") == 2, statement)]
        else:
            continue
        for reader, is_next, text in reads:
            for name in _USE.findall(text):
                if name != reader and (is_next or name not in feeds):
                    feeds[name] = reader, is_next
    return feeds


def _stem(name: str) -> str:
    if name.startswith("\\$auto"):  # which Yosys adds, so that `always @*` runs at time 0
        return "time_zero"
    stem = re.sub(r"\W+", "_", re.sub(r"\$\d+", "", name)).strip("_")
    return stem if stem[:1].isalpha() else f"wire_{stem}".rstrip("_")


def _renamed(module: str, own: dict[str, str], every: dict[str, dict[str, str]]) -> str:
    def plain(text: str) -> str:
        return _USE.sub(lambda found: own.get(found[0], found[0]), text)

    lines, ports = [], own
    for line in module.splitlines(keepends=True):
        if instance := _INSTANCE.match(line):
            ports = every.get(instance[1], {})
            lines.append(line)
        elif found := _CONNECTION.match(line):
            lines.append(f"    .{ports.get(found[1], found[1])}{plain(line[found.end(1) :])}")
        else:
            lines.append(plain(line))
    return "".join(lines)
