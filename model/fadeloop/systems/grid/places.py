"""Where a user's block can stand in the `pilot-grid` link, and where float can follow it."""

import difflib
from collections.abc import Iterator, Sequence

from fadeloop.systems.stages.config import OwnStage, Stages
from fadeloop.systems.stages.floating import has_float

BITS_OUT = "tx_packetiser", "tx_encoder", "tx_interleaver", "tx_mapper"
"""These work on bits, which are the same in every back end."""
BEFORE_THE_GRID = "adc", "dc_blocker", "derotator", "polyphase", "prefix", "fft"

_REPLACED_IN_FLOAT = {
    *("dc_blocker", "fft", "projection", "expansion", "frequency_interpolator"),
    *("time_interpolator", "equaliser", "deinterleaver"),
    *(*BITS_OUT, "tx_fft", "tx_synthesis", "tx_prefix", "tx_preamble"),
}
# These stages take words of the hardware's own, such as the timing, beside their values.
_FOLLOWED_IN_FLOAT = _REPLACED_IN_FLOAT | {
    *("adc", "derotator", "polyphase", "prefix", "extractor", "pilots", "centring", "tracker"),
    *("fallback", "restoring", "llr", "tx_auxiliary", "tx_levels"),
}
_IN_HARDWARE_ONLY = {
    *("correlator", "frame_finder", "peaks", "gains", "iq_corrector", "detections"),
    *("delay_profile", "timing_detector", "window_finder", "centres", "ends", "outside"),
    *("demapper", "decoder", "depacketiser"),
}
PLACES = _FOLLOWED_IN_FLOAT | _IN_HARDWARE_ONLY


def require_known(stages: Stages) -> None:
    """Whether this very link has the stage is known only with its estimator."""
    for stage in stages.own:
        if stage.place not in PLACES:
            close = difflib.get_close_matches(stage.place, PLACES, n=1)
            hint = f"did you mean {close[0]}?" if close else "`fadeloop stages` lists them"
            if stage.place == "cells":
                hint = "that is the first wire of extractor, so name that stage"
            raise ValueError(f"{stage.key}: no stage is named {stage.place}; {hint}")


def in_float(stage: OwnStage) -> bool:
    return stage.place in (_REPLACED_IN_FLOAT if stage.replaces else _FOLLOWED_IN_FLOAT)


def stage_warnings(stages: Sequence[OwnStage], estimator: str) -> Iterator[str]:
    """Of each block that some result does not show as the user would expect."""
    for stage in stages:
        name = stage.own.name
        if estimator == "perfect":
            if not stage.transmits:
                yield f"perfect is the bound of the plain receiver, and runs without {name}."
        elif not in_float(stage):
            who = "The simulated transmitter" if stage.transmits else "float"
            yield (
                f"{who} lacks the hardware's wires at {stage.place}, and so runs without {name}."
            )
        elif stage.place not in BITS_OUT and not has_float(stage.block):
            yield f"{name} has no `reference` on its beats, so float runs its bit-true model."


def stage_remarks(stages: Sequence[OwnStage]) -> Iterator[str]:
    for stage in stages:
        if stage.transmits and in_float(stage) and stage.place not in BITS_OUT:
            yield (
                f"All back ends receive the same samples, so {stage.own.name} acts by its "
                "reference in each: its word lengths have no effect here. The SNR is that of the "
                "signal without it."
            )
