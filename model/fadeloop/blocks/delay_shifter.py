"""A shift in delay, which is a phase ramp across the subcarriers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import FoldingBlock
from fadeloop.blocks.ports import Port, Streams
from fadeloop.blocks.window_finder import centre_port
from fadeloop.estimators.delay_window import DelayWindow
from fadeloop.fixed.format import Format, Saturations, check_exact
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.products import times_entries


@dataclass(frozen=True, eq=False, kw_only=True)
class DelayShifter(FoldingBlock):
    """Brings the window's centre to zero delay on the pilots, or `back` on every subcarrier."""

    window: DelayWindow
    format: Format
    phasor: Format
    back: bool = False

    def __post_init__(self) -> None:
        check_exact(self.format, self.phasor, growth=(1, 0))

    @cached_property
    def places(self) -> Integers:
        """Of each beat of a column, in subcarriers from the lowest that is used."""
        layout = self.window.layout
        return (layout.carriers if self.back else layout.pilot_carriers) - layout.carriers[0]

    @cached_property
    def phasors(self) -> Integers:
        """(steps, 2)."""
        return self._table.nearest(self._ideal)

    @property
    def product_fraction_bits(self) -> int:
        return self.format.fraction_bits + self._table.fraction_bits

    @property
    def inputs(self) -> dict[str, Port]:
        what = "used subcarriers" if self.back else "pilots"
        return {
            "i": Port.complex(self.format, f"For each period, the {what} from the lowest."),
            "centres": centre_port(self.window),
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {
            "o": Port.complex(
                self.format, "For each period, the values that came in, shifted in delay."
            )
        }

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": len(self.places), "centres": 1, "o": len(self.places)}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        products = times_entries(streams["i"], self.phasors, self._angles(streams["centres"]))
        return {"o": self.format.quantize(products, self.product_fraction_bits, saturations)}

    def stimulus(self, rng: np.random.Generator) -> Streams:
        centres = rng.integers(0, self.window.steps, (self.window.layout.periods, 1))
        return super().stimulus(rng) | {"centres": centres}

    def variations(self, rng: np.random.Generator, ordinary: Streams) -> list[Streams]:
        """The corners of the range, turned by each centre in turn, so that both parts saturate."""
        corners = self.format.largest * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
        centres = np.arange(len(ordinary["centres"]))[:, None] % self.window.steps
        return [
            {"i": np.full_like(ordinary["i"], corner), "centres": centres} for corner in corners
        ]

    @property
    def frame_beats(self) -> int:
        return self.window.layout.periods * len(self.places)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        phasors = probe.table(self._table, self._ideal, self.phasors)
        products = signals["i"].reshape(2, -1) * phasors[:, self._angles(raw["centres"])]
        return {"o": probe.rounded(self.format, products, raw["o"])}

    @cached_property
    def _table(self) -> Format:
        return replace(self.phasor, integer_bits=2)

    @property
    def _ideal(self) -> Complex:
        turns = np.arange(self.window.steps) / self.window.steps
        return np.exp((-2j if self.back else 2j) * np.pi * turns)

    def _angles(self, centres: Integers) -> Integers:
        return (centres * self.places % self.window.steps).reshape(-1)
