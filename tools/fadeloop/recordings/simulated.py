"""A scenario's blocks as a recording, and SigMF's `fadeloop` extension that makes them scorable.

Each block is a capture segment. Its sent bits are stored, and not drawn again from the seed, since
NumPy does not promise the same random numbers from one release to the next.
"""

import base64
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
from pydantic import BaseModel, ConfigDict, Field

from fadeloop.arrays import Integers
from fadeloop.blocks.settings import Words
from fadeloop.errors import InputError, require
from fadeloop.own import is_own
from fadeloop.recordings.recording import Recording, Request
from fadeloop.recordings.sigmf_reader import Count, checked
from fadeloop.recordings.writer import EXTENSION_VERSION, NAMESPACE, SigmfWriter
from fadeloop.scenario.loading import load_scenario
from fadeloop.scenario.printing import to_table
from fadeloop.systems.config import Scenario
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.trial import GridTrial, Observation
from fadeloop.systems.link import trial_rng
from fadeloop.systems.stages.config import TRANSMITTER_PREFIX

MOST_BITS, MOST_BLOCKS = 10**9, 100_000
"""The metadata holds them all, and must stay within what the reader takes."""
_BASE = "fbmc-eva"


class _Keys(BaseModel):
    model_config = ConfigDict(
        alias_generator=lambda name: f"{NAMESPACE}:{name}", populate_by_name=True
    )


class _Conditions(_Keys):
    snr_db: float = Field(ge=-20, le=80)
    seed: Count
    converter_bits: int = Field(ge=4, le=16)


class _Sent(_Keys):
    frame_start: Count
    clipped: Count
    bit_count: Count
    bits: str


class _Capture(_Sent):
    start: Count = Field(alias=sigmf.SAMPLE_START_KEY)


class Truth(BaseModel):
    """What `record` knew."""

    conditions: _Conditions = Field(alias="global")
    captures: list[_Capture] = Field(min_length=1)

    def block(self, request: Request, link: GridLink, index: int, adc: Integers) -> GridTrial:
        """As it left `GridLink.transmit`, but for the true channel."""
        sent = self.captures[index]
        try:
            packed = base64.b64decode(sent.bits, validate=True)
        except ValueError:
            packed = b""
        if len(packed) != -(-sent.bit_count // 8):
            raise request.error(f"{NAMESPACE}:bits is damaged in capture {index}")
        if sent.bit_count != link.bits_per_block:
            raise request.error(
                f"its frames hold {sent.bit_count:,} bits, and this scenario's hold "
                f"{link.bits_per_block:,}; leave the waveform and the pilots as they were recorded"
            )
        return link.trial(
            Observation(adc, +Counter(adc=sent.clipped)),
            bits=np.unpackbits(np.frombuffer(packed, np.uint8), count=sent.bit_count),
            channel=np.zeros(0, complex),
            start=sent.frame_start,
            noise_var=10 ** (-self.conditions.snr_db / 10),
        )


def link_settings(scenario: Scenario) -> dict[str, Any]:
    """As plain data, without the tables that have no bearing on a recording."""
    return {key: value for key, value in to_table(scenario).items() if key not in ("run", "radio")}


def count_blocks(link: GridLink) -> int:
    """As many as `run` takes for the same bits."""
    run, size = link.scenario.run, link.bits_per_block
    most = min(MOST_BITS, MOST_BLOCKS * size)
    require(run.bits <= most, "--bits", run.bits, f"at most {most:,} in one recording")
    return run.blocks(size)[0]


def record(link: GridLink, snr_db: float, stem: Path, advance: Callable[[], None]) -> SigmfWriter:
    scenario, seed = link.scenario, link.scenario.run.seed
    table = _without_folders(link_settings(scenario))
    table["estimator"].pop("kernel", None)
    conditions = _Conditions(snr_db=snr_db, seed=seed, converter_bits=scenario.adc.bits)
    fields = conditions.model_dump(by_alias=True) | {
        f"{NAMESPACE}:scenario": table,
        sigmf.DESCRIPTION_KEY: f"Simulated at {snr_db:g} dB SNR. {scenario.description}".strip(),
    }
    with SigmfWriter(stem, rate_hz=scenario.waveform.sample_rate_hz, fields=fields) as writer:
        for index in range(count_blocks(link)):
            block = link.transmit(snr_db, trial_rng(seed, snr_db, index))
            sent = _Sent(
                frame_start=block.alignment.start,
                clipped=block.observation.clipped.total(),
                bit_count=len(block.bits),
                bits=base64.b64encode(np.packbits(block.bits).tobytes()).decode(),
            )
            writer.capture(sent.model_dump(by_alias=True))
            writer.write(block.observation.samples)
            advance()
    return writer


def stored_truth(request: Request, recording: Recording) -> Truth | None:
    if _stored(request, recording, "snr_db") is None:
        return None
    truth = checked(request, Truth, recording.metadata)
    if truth.captures[0].start or any(a.start >= b.start for a, b in pairwise(truth.captures)):
        raise request.error("its captures must begin at sample 0, and each after the last")
    return truth


def stored_scenario(
    request: Request, recording: Recording, overrides: Mapping[str, Any]
) -> Scenario | None:
    """Never with a kernel of the recording's choosing: that is a file which would be run."""
    table = _stored(request, recording, "scenario")
    if table is None:
        return None
    settings = dict(_flattened(request, table, ()))
    own_kernel = any(key.strip().lower() == "estimator.kernel" for key in overrides)
    for path in list(settings):
        is_new_word = path[:2] == ("fixed", "words") and not Words.model_fields.keys() & path[2:3]
        needs_kernel = is_new_word or path[:2] == ("estimator", "parameters")
        needs_kernel |= path == ("hardware", "estimator") and "custom" in str(settings[path])
        names_a_file = path[:2] in (("estimator", "kernel"), ("channel", "file"))
        if is_own(settings[path]) and _receives(path) and ".".join(path) not in overrides:
            request.note(
                f"The recording's link had {'.'.join(path)} = {settings[path][:80]!r}. A recording "
                "never runs code, so that was left out; give it with --set to use it."
            )
        if names_a_file or is_own(settings[path]) or (needs_kernel and not own_kernel):
            del settings[path]
    stored = {".".join(path): value for path, value in settings.items()}
    try:
        return load_scenario(_BASE, stored | dict(overrides))
    except InputError as error:
        raise request.error(f"its scenario: {str(error).removeprefix(f'{_BASE}: ')}") from None


def _receives(path: tuple[str, ...]) -> bool:
    """What the transmitter and the channel did is in the samples already."""
    return path[0] != "channel" and not path[-1].startswith(TRANSMITTER_PREFIX)


def _without_folders(setting: Any) -> Any:
    if isinstance(setting, dict):
        return {key: _without_folders(each) for key, each in setting.items()}
    return Path(setting).name if is_own(setting) else setting


def _flattened(
    request: Request, table: Any, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each setting by its path. Names are plain, so that a kernel has no second spelling."""
    if not isinstance(table, dict) or len(path) > 4:
        raise request.error(f"{NAMESPACE}:scenario is not a table of settings")
    for key, value in table.items():
        if not re.fullmatch(r"[a-z0-9_]+", key):
            raise request.error(f"{NAMESPACE}:scenario has {key[:40]!r}, which is not a setting")
        if isinstance(value, dict):
            yield from _flattened(request, value, (*path, key))
        else:
            yield (*path, key), value


def _stored(request: Request, recording: Recording, key: str) -> Any:
    common = recording.metadata.get("global", {})
    declared = common.get(sigmf.EXTENSIONS_KEY)
    for each in declared if isinstance(declared, list) else ():
        if isinstance(each, dict) and each.get("name") == NAMESPACE:
            version = str(each.get("version"))
            if version.partition(".")[0] != EXTENSION_VERSION.partition(".")[0]:
                raise request.error(
                    f"its {NAMESPACE} extension is version {version[:20]}, and this release reads "
                    f"{EXTENSION_VERSION}; upgrade fadeloop"
                )
    return common.get(f"{NAMESPACE}:{key}")
