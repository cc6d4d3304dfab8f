"""Verilog's identifiers, numbers, strings, attributes and comments."""

import re
from collections import Counter

from fadeloop.hdl.printer import rtlil

# SystemVerilog's are among them, since many tools read any file as that.
_KEYWORD_LIST = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before
begin bind bins binsof bit bool break buf bufif0 bufif1 byte case casex casez cell chandle checker
class clocking cmos config const constraint context continue cover covergroup coverpoint cross
deassign default defparam design disable dist do edge else end endcase endchecker endclass
endclocking endconfig endfunction endgenerate endgroup endinterface endmodule endpackage
endprimitive endprogram endproperty endsequence endspecify endtable endtask enum event eventually
expect export extends extern final first_match for force foreach forever fork forkjoin function
generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements implies
import incdir include initial inout input inside instance int integer interconnect interface
intersect join join_any join_none large let liblist library local localparam logic longint
macromodule matches medium modport module nand negedge nettype new nexttime nmos nor
noshowcancelled not notif0 notif1 null or output package packed parameter pmos posedge primitive
priority program property protected pull0 pull1 pulldown pullup pulsestyle_ondetect
pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime ref reg reject_on
release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always s_eventually s_nexttime
s_until s_until_with scalared sequence shortint shortreal showcancelled signed small soft solve
specify specparam static string strong strong0 strong1 struct super supply0 supply1 sync_accept_on
sync_reject_on table tagged task this throughout time timeprecision timeunit tran tranif0 tranif1
tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until until_with
untyped use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while wildcard
wire with within wone wor wreal xnor xor
"""
KEYWORDS = frozenset(_KEYWORD_LIST.split())
_BUILT_IN_CLASSES = ("mailbox", "process", "semaphore")
_OPENS_A_PRAGMA = re.compile(
    r"\s*(verilator|synopsys|synthesis|pragma|cadence|ambit|altera|xilinx|exemplar|spyglass"
    r"|coverage|lint|psl|surelint|rtl_synthesis|\$[sS])",
    re.I,
)
_PRAGMA = re.compile(r"(translate|synthesis|full|parallel)_(?=on|off|case)", re.I)
_LARGEST_DECIMAL = 99_999
_ESCAPES = {"\n": "\\n", "\t": "\\t", '"': '\\"', "\\": "\\\\"}


class Names:
    """The identifiers of one module."""

    def __init__(self) -> None:
        self._taken, self._counts = set(KEYWORDS), Counter[str]()

    def reserve(self, name: str) -> None:
        self._taken.add(name)

    def new(self, stem: str, *, numbered: bool = False, is_instance: bool = False) -> str:
        name = stem
        numbered |= stem in _BUILT_IN_CLASSES and not is_instance
        while numbered or name in self._taken:
            self._counts[stem] += 1
            name, numbered = f"{stem}_{self._counts[stem]}", False
        self._taken.add(name)
        return name


def is_identifier(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)) and name not in KEYWORDS


def plain(name: str) -> str:
    """`i_data_real` for Amaranth's `i__payload$12.real`."""
    name = re.sub(r"\$\d+", "", name).replace("__payload", "_data")
    name = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return name if name[:1].isalpha() else f"wire_{name}".rstrip("_")


def escaped(name: str) -> str:
    """For a name that is another module's, and so cannot be changed."""
    return name if is_identifier(name) else f"\\{name} "


def literal(value: int, width: int, *, signed: bool = False) -> str:
    if signed:
        sign, size = "-" if value < 0 else "", abs(value)
        return f"{sign}{width}'s{f'd{size}' if width <= 64 else f'h{size:x}'}"
    if width == 1:
        return f"1'b{value}"
    return f"{width}'d{value}" if value <= _LARGEST_DECIMAL else f"{width}'h{value:x}"


def quoted(text: str) -> str:
    def written(byte: int) -> str:
        return _ESCAPES.get(chr(byte), chr(byte) if 32 <= byte < 127 else f"\\{byte:03o}")

    return f'"{"".join(map(written, text.encode()))}"'


def setting(value: str) -> str:
    """The value of a parameter or an attribute, from its text in RTLIL."""
    if value.startswith("real "):
        return rtlil.string(value.removeprefix("real "))
    if value.startswith('"'):
        return quoted(rtlil.string(value))
    signed, value = value.startswith("signed "), value.removeprefix("signed ")
    if "'" not in value:
        return value
    width, number = max(int(value.partition("'")[0]), 1), rtlil.number(value)
    if signed and number >> (width - 1):
        number -= 1 << width
    return literal(number, width, signed=signed)


def attributed(attributes: dict[str, str]) -> str:
    """What goes before a declaration."""
    pairs = [
        f"{escaped(name)} = {setting(value)}"
        for name, value in attributes.items()
        if name != "comment"
    ]
    return f"(* {', '.join(pairs)} *) " if pairs else ""


def comment(text: str) -> str:
    """One line, which no tool takes for an instruction."""
    text = "".join(each if each.isprintable() else " " for each in text).rstrip()
    text = _PRAGMA.sub(r"\1 ", text)
    if _OPENS_A_PRAGMA.match(text) or text.endswith("\\"):
        text = f'"{text.lstrip()}"'
    return f"// {text}".rstrip()
