"""Writes docs/api.md from the docstrings: `make api`.

The lists below say what is promised. A member that is not in them stays private.
"""

import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
from pydantic import BaseModel

from fadeloop.blocks.kernel import KernelBlock
from fadeloop.fixed import Format

PAGE = Path(__file__).with_name("api.md")

NAMES = {
    "sim": "run load Results",
    "scenario": "load_scenario",
    "waveforms": "FilterBank Ofdm Qam stagger destagger",
    "channels": "Channel Multipath Profile PROFILES TDL_PROFILES jakes",
    "estimators": """Tracker Track Pilots LeastSquares Lms Rls Wiener Kalman HInfinity DualKalman
        DualHInfinity SerialKalman SerialHInfinity""",
    "fixed": "Format Kernel Value Estimates",
    "blocks": """Block ComplexBlock Evaluation Port Field Register Chain Stage series from_kernel
        Fir Mixer Cic Cordic Fft AnalysisBank SynthesisBank Tracking MatrixFilter
        FrequencyInterpolator TimeInterpolator Equaliser KalmanFilter Driver ConvolutionalEncoder
        ViterbiDecoder Fading TappedDelayLine GaussianNoise Adc""",
    "hdl": "to_verilog component Component Pipeline",
    "testbench": """verify Report with_verilog golden_vectors Vectors StreamSource StreamSink
        Scoreboard""",
    "synthesis": "estimate Estimate Resources",
    "dot11a": "Receiver Frame ESTIMATORS SAMPLE_RATE_HZ",
    "errors": "FadeloopError InputError InfeasibleGammaError MissingToolError",
}
"""Each module's `__all__`, in the order for reading."""

OLDER_MODULES = {"link": "scenario", "link.dot11a": "dot11a"}
"""Each has the same names as the module beside it."""

MEMBERS = {
    "Results": "rows plot channel save points losses notes scenario",
    "FilterBank": "synthesize analyze",
    "Ofdm": "synthesize analyze",
    "Qam": "map demap map_axis demap_axis bits_per_symbol bits_per_axis",
    "Channel": "realise",
    "Multipath": "apply response",
    "Tracker": "track",
    "Pilots": "values noise_var times_s frequencies_hz grid_times_s grid_frequencies_hz",
    "Format": "fraction_bits encode nearest quantize",
    "Kernel": """signal constant parameter state update array history delay decimate select minimum
        maximum sign reciprocal table phasor wrap observation noise_var observe""",
    "Value": "real imag conj power",
    "Block": """run evaluate reference inputs outputs registers with_registers gain __call__
        continuous port_beats stimulus frame_beats""",
    "ComplexBlock": "compute takes gives",
    "Evaluation": "values inputs outputs registers saturations",
    "Port": "complex real",
    "from_kernel": "words with_formats ranges architecture",
    "Fft": "reference",
    "AnalysisBank": "reference",
    "SynthesisBank": "reference",
    "Tracking": "reference",
    "MatrixFilter": "reference",
    "TimeInterpolator": "reference",
    "Equaliser": "reference",
    "KalmanFilter": "reference",
    "Driver": "call streams",
    "ConvolutionalEncoder": "reference",
    "ViterbiDecoder": "reference",
    "Fading": "hold",
    "TappedDelayLine": "lag",
    "Component": "block latency clocks_per_sample lookahead_beats passes_ready cost",
    "Pipeline": "add clock quantize drive saturated",
    "Report": """passed name beats mismatches first_mismatch time_ns waveform largest_error sqnr_db
        frames latency clocks_per_sample warnings unchecked toggle_coverage untoggled""",
    "Vectors": "inputs outputs registers save",
    "StreamSource": "send",
    "StreamSink": "receive check",
    "Scoreboard": "check passed first_mismatch",
    "Estimate": "total blocks logic_delay_ns path_from path_to",
    "Resources": "lut ff dsp bram36",
    "Receiver": "frames skipped saturations",
    "Frame": "position rate_mbps length payload fcs fcs_ok evm_db offset_hz channel",
}
"""Under `from_kernel` are those of the block that it returns."""

MADE_BY_FADELOOP = "Results Pilots Kernel Value Evaluation Report Vectors Estimate Resources Frame"
"""A user gets these, and never makes one. So their constructors are not promised."""

PRIVATE_ARGUMENTS = {
    "Chain": "roles shared",
    "Equaliser": "clocks_per_beat",
    "TimeInterpolator": "clocks_per_beat",
    "KalmanFilter": "pace",
}
"""Only the built-in systems give these."""

INTRODUCTION = """\
# Python API

<!-- `make api` writes this page from the docstrings. Do not edit it. -->

Every name, argument and member on this page keeps working from one release to the next. Everything
else in the package is private. The package has type annotations, which `help(name)` shows.
A block's `run` takes the same arguments as its `reference`. The arguments of `Track`, `Format`,
`Register`, `Profile` and `Channel` are also their attributes.

These keep working too:

- the commands' options, exit statuses and [JSON](files.md), though keys may be added;
- stored scenarios, results, vectors and recordings;
- the ports, records and registers of [the core](core.md), and
  [the mailbox and the C driver](deployment.md#the-c-driver).

A bitstream is a build product. When the logic changes, the host tells you to rebuild it.
"""


class UndocumentedError(Exception):
    """A public name, member or argument has no description."""


@cache
def parsed(module: str) -> griffe.Module:
    """A module's source, which unlike the imported module has its attributes' docstrings."""
    path = Path(inspect.getfile(sys.modules[module]))
    return griffe.visit(module, path, path.read_text())


def declarations(owner: type, name: str) -> Iterator[tuple[type, Any]]:
    """Each of fadeloop's classes that declares this member of `owner`, nearest first."""
    for base in owner.__mro__:
        is_ours = base.__module__.startswith("fadeloop.")
        if is_ours and (member := parsed(base.__module__)[base.__name__].members.get(name)):
            yield base, member


def member_docstring(owner: type, name: str) -> tuple[type, str]:
    """With the class that holds it. The text is empty if there is none."""
    for base, member in declarations(owner, name):
        if member.docstring:
            return base, member.docstring.value
    return owner, ""


def constant_docstring(module: str, name: str) -> str:
    member = parsed(module).members[name]
    if member.is_alias:
        return constant_docstring(member.target_path.rpartition(".")[0], name)
    return member.docstring.value if member.docstring else ""


def split(docstring: str) -> tuple[str, dict[str, str]]:
    """The prose, and the entries under `Args:`."""
    prose, arguments = [], {}
    for section in griffe.parse_google(griffe.Docstring(docstring), warnings=False):
        if section.kind is griffe.DocstringSectionKind.parameters:
            arguments |= {each.name: each.description for each in section.value}
        else:
            prose.append(section.value)
    return "\n\n".join(prose), arguments


def escaped(text: str) -> str:
    """Markdown would take the stars of a formula for emphasis."""
    parts = re.split(r"(`[^`]*`)", text)
    return "".join(part if part.startswith("`") else part.replace("*", r"\*") for part in parts)


def one_line(text: str) -> str:
    return escaped(" ".join(text.split()))


def parameters_of(function: Any, hidden: str = "") -> list[inspect.Parameter]:
    if isinstance(function, type) and issubclass(function, BaseModel):
        keyword = inspect.Parameter.KEYWORD_ONLY
        fields = function.model_fields.items()
        return [inspect.Parameter(name, keyword, default=field.default) for name, field in fields]
    parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.name not in ("self", *hidden.split())]


def default_of(parameter: inspect.Parameter) -> str:
    value = parameter.default
    if value is parameter.empty:
        return ""
    if isinstance(value, Format):
        floating = f", {value.exponent_bits}" if value.exponent_bits else ""
        return f"=Format({value.name!r}, {value.bits}, {value.integer_bits}{floating})"
    return "={}" if repr(value) == "<factory>" else f"={value!r}"


def signature(name: str, parameters: list[inspect.Parameter]) -> str:
    words: list[str] = []
    for each in parameters:
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(stars + each.name + default_of(each))
    return f"`{name}({', '.join(words)})`"


def require_described(
    title: str, prose: str, arguments: dict[str, str], parameters: list[inspect.Parameter]
) -> None:
    """An argument has an entry of its own, or the prose names it in backticks."""
    if not prose:
        raise UndocumentedError(f"{title} has no docstring")
    for each in parameters:
        if not arguments.get(each.name) and f"`{each.name}`" not in prose:
            raise UndocumentedError(f"{title} does not describe its argument {each.name}")


def member_lines(owner: type, name: str) -> Iterator[str]:
    prose, arguments = split(member_docstring(owner, name)[1])
    member = getattr(owner, name, None)
    is_method = inspect.isfunction(member) or inspect.ismethod(member)
    parameters = parameters_of(member) if is_method else []
    require_described(f"{owner.__name__}.{name}", prose, arguments, parameters)
    yield f"- {signature(name, parameters) if is_method else f'`{name}`'}: {one_line(prose)}"
    for each in parameters:
        if each.name in arguments:
            yield f"  - `{each.name}`: {one_line(arguments[each.name])}"


class Writer:
    """It remembers which class first showed each base's arguments, so as not to repeat them."""

    def __init__(self) -> None:
        self._shown_under: dict[type, str] = {}

    def entry(self, module: str, name: str) -> Iterator[str]:
        value = getattr(import_module(module), name)
        yield f"### `{name}`"
        if not callable(value):
            prose = constant_docstring(module, name)
            require_described(name, prose, {}, [])
            yield escaped(prose)
            return
        is_class = isinstance(value, type)
        source = parsed(value.__module__)[value.__name__]  # a dataclass invents a `__doc__`
        prose, arguments = split(source.docstring.value if source.docstring else "")
        is_error = is_class and issubclass(value, Exception)
        is_called = not is_error and name not in MADE_BY_FADELOOP.split()
        parameters = parameters_of(value, PRIVATE_ARGUMENTS.get(name, "")) if is_called else []
        homes: dict[str, type] = {}
        if is_class:
            home, constructor = member_docstring(value, "__init__")
            arguments |= split(constructor)[1]
            for each in parameters:
                homes[each.name] = home
                if each.name not in arguments:
                    homes[each.name], arguments[each.name] = member_docstring(value, each.name)
        require_described(name, prose, arguments, parameters)
        if is_called:
            yield signature(name, parameters)
        yield escaped(prose)
        if is_error:
            yield f"It is a {' and a '.join(f'`{base.__name__}`' for base in value.__bases__)}."
        described = {each.name: arguments.get(each.name) for each in parameters}
        if any(described.values()):
            yield self._table(name, described, homes)
        if name in MEMBERS:
            owner = value if is_class else KernelBlock
            yield "Members:" if is_class else "The block also has these members:"
            lines = (line for each in MEMBERS[name].split() for line in member_lines(owner, each))
            yield "\n".join(lines)

    def _table(self, name: str, arguments: dict[str, Any], homes: dict[str, type]) -> str:
        rows, inherited = [], {}
        for argument, text in arguments.items():
            home = homes.get(argument)
            is_one_of_many = list(homes.values()).count(home) > 2
            first = self._shown_under.setdefault(home, name) if is_one_of_many else name
            if first != name:
                inherited.setdefault(first, []).append(f"`{argument}`")
            elif text:
                cell = one_line(text).replace("|", r"\|")
                rows.append(f"| `{argument}` | {cell} |")
        for first, names in inherited.items():
            rows.append(f"| {', '.join(names)} | As for [`{first}`](#{first.lower()}). |")
        return "\n".join(["| Argument | Meaning |", "|---|---|", *rows])


def page() -> str:
    writer = Writer()
    contents = ["| Module | Names |", "|---|---|"]
    paragraphs = []
    for short, names in NAMES.items():
        module = f"fadeloop.{short}"
        older = [f"`fadeloop.{each}`" for each, home in OLDER_MODULES.items() if home == short]
        modules = ", ".join([f"[`{module}`](#fadeloop{short})", *older])
        contents.append(f"| {modules} | {', '.join(f'`{name}`' for name in names.split())} |")
        paragraphs.append(f"## `{module}`")
        for name in names.split():
            paragraphs += writer.entry(module, name)
    return "\n\n".join([INTRODUCTION.rstrip(), "\n".join(contents), *paragraphs]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
