"""Small scenarios that between them reach the ends of the hardware's ranges."""

from dataclasses import dataclass

from fadeloop.cli.hardware import load_modem
from fadeloop.systems.grid.modem import GridModem

TOLD = "receiver.synchronise=false"
ONE_UNIT = "hardware.clocks_per_sample=1000"


@dataclass(frozen=True)
class Case:
    estimator: str
    settings: str
    """Assignments, as `--set` takes them, with spaces between."""
    periods: int = 3

    @property
    def options(self) -> list[str]:
        """Those that `vectors`, `verilog` and `verify` share."""
        return [f"--estimator={self.estimator}", *(f"--set={s}" for s in self.settings.split())]

    def modem(self, seed: int | None = None) -> GridModem:
        return load_modem("fbmc-eva", self.settings.split(), self.estimator, self.periods, seed)


def _table(name: str, **settings: object) -> str:
    return "".join(f" {name}.{key}={value}" for key, value in settings.items()) + " "


def _bits(**words: int) -> str:
    return "".join(_table(f"fixed.words.{word}", bits=bits) for word, bits in words.items())


_SHORT_WORDS = _table("adc", bits=4) + _bits(
    **dict.fromkeys(("prototype", "twiddle", "weight", "reciprocal"), 4),
    **dict.fromkeys(("polyphase", "fft", "cell", "estimate", "matched", "soft"), 7),
    **dict.fromkeys(("noise", "tuning", "constant", "tap", "innovation", "correction"), 9),
    **dict.fromkeys(("partial_sum", "covariance", "variance", "inverse", "gain"), 8),
)
_LONG_WORDS = _table("adc", bits=16) + _bits(
    **dict.fromkeys(("reciprocal", "cell", "estimate", "inverse"), 18),
    **dict.fromkeys(("polyphase", "fft", "twiddle"), 28),
    **dict.fromkeys(("prototype", "weight", "matched"), 32),
    soft=25,
)
_FIXED_KERNEL_WORDS = "".join(
    _table(f"fixed.words.{word}", exponent_bits=0, integer_bits=4)
    for word in ("partial_sum", "covariance", "gain", "correction")
)
_FLOATING_KERNEL_WORDS = "".join(
    _table(f"fixed.words.{word}", exponent_bits=4) for word in ("tap", "innovation", "ar")
)

SMALL = Case("lms", _table("waveform", subcarriers=16) + TOLD)
PLANTED = Case(
    "dual-hinf",
    _table("waveform", subcarriers=16, modulation="16qam")
    + _table("estimator", order=1)
    + ONE_UNIT,
    periods=6,
)
# With few pilots the window finder cannot see a path outside, and there is no fallback.
FALLING_BACK = Case("subspace-kalman", _table("waveform", subcarriers=128) + ONE_UNIT, periods=18)
SMALL_OFDM = Case(
    "ls", _table("waveform", kind="ofdm", subcarriers=16, prefix_samples=5), periods=4
)
# Long enough for the timing to move.
DRIFTING_FBMC, DRIFTING_OFDM = (
    Case(
        "ls",
        _table("waveform", kind=kind, subcarriers=16, overlap=2, prefix_samples=5)
        + _table("pilots", every_symbols=8, every_subcarriers=2)
        + _table("channel", profile='"awgn"', clock_offset_ppm=ppm),
        periods=83,
    )
    for kind, ppm in (("fbmc", -300), ("ofdm", 300))
)
CODED = Case(
    "ls",
    _table("waveform", subcarriers=16, modulation="16qam")
    + _table("coding", rate="3/4", packet_periods=2, traceback=12)
    + _table("hardware", clocks_per_sample=8),
    periods=4,
)

CASES = {
    "ls-2048": Case(
        "ls",
        _table("waveform", subcarriers=2048, overlap=2, modulation="64qam")
        + _table("pilots", every_subcarriers=16)
        + TOLD,
        periods=2,
    ),
    "lms-no-prefix": Case(
        "lms",
        _table("waveform", kind="ofdm", subcarriers=32, prefix_samples=0, used_subcarriers=30)
        + _table("pilots", every_symbols=1, every_subcarriers=2)
        + _table("fixed", rounding="floor", overflow="wrap")
        + f"{ONE_UNIT} {TOLD}",
        periods=4,
    ),
    "rls-long-words": Case(
        "rls",
        _table("waveform", subcarriers=32, overlap=3, modulation="64qam", symbols=6)
        + _table("pilots", every_symbols=3, every_subcarriers=3)
        + _table("estimator", interpolation="low-pass")
        + _table("fixed", rounding="half-even", reciprocal_address_bits=12)
        + f"{_LONG_WORDS} {ONE_UNIT} {TOLD}",
    ),
    "kalman-short-words": Case(
        "kalman",
        _table("waveform", kind="ofdm", subcarriers=16, prefix_samples=16, modulation="16qam")
        + _table("estimator", order=1, smooth="false")
        + _table("fixed", rounding="half-even", overflow="wrap", reciprocal_address_bits=4)
        + f"{_SHORT_WORDS} {ONE_UNIT} {TOLD}",
    ),
    "hinf-along-frequency": Case(
        "hinf",
        _table("waveform", kind="ofdm", subcarriers=16, prefix_samples=1, symbols=10)
        + _table("pilots", every_symbols=5, every_subcarriers=5)
        + _table("estimator", order=3, axis="frequency")
        + _table("fixed", rounding="toward-zero")
        + f"{_FIXED_KERNEL_WORDS} {TOLD}",
    ),
    "dual-kalman-uneven-lanes": Case(
        "dual-kalman",
        _table("waveform", subcarriers=64, used_subcarriers=62)
        + _table("pilots", every_symbols=4, every_subcarriers=2)
        + _table("estimator", order=1)
        + _table("hardware", clocks_per_sample=3)
        + _table("fixed", rounding="ceiling")
        + f"{_FLOATING_KERNEL_WORDS} {TOLD}",
    ),
    "dual-hinf-order-5": Case(
        "dual-hinf",
        _table("waveform", subcarriers=16, overlap=2)
        + _table("estimator", order=5, smooth="false")
        + _table("fixed", rounding="floor")
        + f"{ONE_UNIT} {TOLD}",
        periods=4,
    ),
    "serial-kalman-along-frequency": Case(
        "serial-kalman",
        _table("waveform", subcarriers=16, overlap=3)
        + _table("pilots", cancel_interference="false")
        + _table("estimator", axis="frequency", smooth="false", interpolation="spline")
        + _table("fixed", rounding="half-away", overflow="wrap")
        + TOLD,
    ),
    "serial-hinf-longest-period": Case(
        "serial-hinf",
        _table("waveform", kind="ofdm", subcarriers=16, used_subcarriers=4)
        + _table("pilots", every_symbols=16, every_subcarriers=2)
        + _table("estimator", order=3)
        + _table("fixed", rounding="half-even")
        + f"{ONE_UNIT} {TOLD}",
    ),
    "subspace-kalman-ofdm": Case(
        "subspace-kalman",
        _table("waveform", kind="ofdm", subcarriers=32, modulation="64qam")
        + _table("estimator", interpolation="low-pass")
        + ONE_UNIT,
    ),
    "subspace-hinf": Case("subspace-hinf", _table("waveform", subcarriers=32) + ONE_UNIT),
}
