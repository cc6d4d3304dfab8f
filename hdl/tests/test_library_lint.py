"""The library's Verilog, as a reviewer would first check it."""

import pytest
from scipy import signal

from fadeloop import blocks, hdl
from fadeloop.fixed import Format

from .linter import lint

Q = Format("sample", bits=16, integer_bits=3)
TAPS = signal.firwin(16, 0.3)
LIBRARY = {
    "fir": (blocks.Fir, {"taps": TAPS}),
    "folded_fir": (blocks.Fir, {"taps": TAPS, "clocks_per_sample": 4}),
    "loadable_fir": (blocks.Fir, {"taps": TAPS, "loadable": True, "clocks_per_sample": 16}),
    "decimator": (blocks.Fir, {"taps": TAPS, "decimation": 4, "clocks_per_sample": 3}),
    "mixer": (blocks.Mixer, {"frequency": 0.1, "address_bits": 8}),
    "cic": (blocks.Cic, {}),
    "vectoring": (blocks.Cordic, {"iterations": 5}),
    "rotation": (blocks.Cordic, {"mode": "rotation", "iterations": 5}),
}


@pytest.mark.parametrize("name", LIBRARY)
def test_it_passes_verilators_lint_with_no_waiver(name, tmp_path):
    kind, options = LIBRARY[name]
    text = hdl.to_verilog(kind(input=Q, output=Q, **options), name=name)
    (path := tmp_path / f"{name}.v").write_text(text)
    assert "lint_off" not in text
    assert lint(path) == ""
