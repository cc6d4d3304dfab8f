"""A decoding as files and in words. Frames go to disk as they come, however many there are."""

import csv
import filecmp
import json
import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fadeloop.recordings.decoding import Advance, Decoded, Decoding, Dot11aDecoding
from fadeloop.recordings.diagnosis import likely_cause
from fadeloop.report.folder import set_aside
from fadeloop.sim.points import fallback_warnings
from fadeloop.writing import open_binary, open_text

DECODING_FORMAT = 1
RESULTS, FRAMES, BITS, PACKETS = "decoding.json", "frames.csv", "bits.bin", "frames.pcap"

_SHOWN_FRAMES = 40
_HEADINGS = {
    "position": "sample",
    "rate_mbps": "Mbit/s",
    "length": "bytes",
    "fcs": "FCS",
    "fcs_ok": "FCS right",
    "found": "found",
    "bits": "bits",
    "errors": "errors",
    "evm_db": "EVM, dB",
    "offset_hz": "offset, Hz",
}
# pcap with nanosecond times, of radiotap packets. Ours have two fields: the flags and the rate.
_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 1 << 16, 127)
_RADIOTAP, _FLAGS_AND_RATE, _HAS_FCS, _BAD_FCS = struct.Struct("<HHIBB"), 0b110, 0x10, 0x40


@dataclass(frozen=True)
class Report:
    record: dict[str, Any]
    """The JSON, without its frames."""
    first_frames: list[dict[str, Any]]

    def table(self) -> tuple[list[str], list[list[str]]]:
        keys = [key for key in _HEADINGS if key in self.first_frames[0]]
        rows = [[_cell(frame[key], key) for key in keys] for frame in self.first_frames]
        return [_HEADINGS[key] for key in keys], rows

    def sentences(self) -> Iterator[str]:
        record, source = self.record, self.record["recording"]
        if (count := record["frame_count"]) > len(self.first_frames):
            yield f"Those are the first {len(self.first_frames)} frames."
        verdict = (
            f"{count:,} frame{'s' * (count != 1)} by {record['estimator']} in {record['backend']}"
        )
        if "good_frames" in record:
            verdict += f", {record['good_frames']:,} with a right FCS"
        elif record["errors"] is None:
            verdict += f": {record['bits']:,} bits, with nothing to score them against"
        yield f"{verdict}."
        for point in record["points"]:
            yield from _about(point)
        for reason, times in record.get("skipped", {}).items():
            yield f"Preambles that gave no frame, {reason}: {times:,}."
        yield from _saturations(record.get("saturated_words"))
        yield f"{source['samples']:,} samples of {source['format']} at {source['rate_hz']:,.0f} Hz."
        if source["resampled_to_hz"]:
            yield f"They were resampled to {source['resampled_to_hz']:,.0f} Hz."
        if source["level_dbfs"] is not None:
            yield "A gain of {gain:.4g} put the bursts at {level_dbfs:.1f} dBFS.".format(**source)


def write_decoding(
    folder: Path, decoding: Decoding, extra: dict[str, Any], advance: Advance
) -> Report:
    """Decode, and only then put the files in the folder. Different ones move to `earlier/`."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
        staging = Path(name)
        spool, data = staging / "spool", PACKETS if isinstance(decoding, Dot11aDecoding) else BITS
        first, count = _write_frames(decoding, advance, spool, staging / FRAMES, staging / data)
        source, summary = decoding.converter.summary(), decoding.summary()
        record = {
            "format": DECODING_FORMAT,
            "fadeloop": version("fadeloop"),
            "waveform": decoding.waveform,
            "estimator": decoding.estimator,
            "backend": decoding.choice.backend,
            "recording": source,
            "notes": [*decoding.request.notes, *_warnings(decoding, source)],
            **summary,
            "data": str(folder / data),
            **extra,
            "frame_count": count,
        }
        with open_text(staging / RESULTS) as results, spool.open() as frames:
            head = json.dumps(record, indent=1, allow_nan=False).removesuffix("\n}")
            results.write(f'{head},\n "frames": [')
            shutil.copyfileobj(frames, results)
            results.write("\n ]\n}\n")

        names = RESULTS, FRAMES, data
        old = [
            folder / name for name in (*names[:2], BITS, PACKETS) if os.path.lexists(folder / name)
        ]
        if len(filecmp.cmpfiles(folder, staging, [path.name for path in old], False)[0]) < len(old):
            set_aside(folder, old)
        for name in names:
            (staging / name).replace(folder / name)
    return Report(record, first)


def _write_frames(
    decoding: Decoding, advance: Advance, as_json: Path, as_csv: Path, data: Path
) -> tuple[list[dict[str, Any]], int]:
    """Gives the first few, and how many there were."""
    first: list[dict[str, Any]] = []
    count, rate_hz = 0, decoding.converter.summary()["rate_hz"]
    with open_text(as_json) as spool, open_text(as_csv) as text, open_binary(data) as file:
        table = csv.writer(text, lineterminator="\n")
        file.write(_PCAP_HEADER if data.name == PACKETS else b"")
        for count, frame in enumerate(decoding.frames(advance), start=1):
            row = {key: value for key, value in frame.fields.items() if key in _HEADINGS}
            table.writerows([row.values()] if first else [row.keys(), row.values()])
            spool.write(f"{',' * bool(first)}\n  {json.dumps(frame.fields, allow_nan=False)}")
            file.write(_packet(frame, rate_hz) if data.name == PACKETS else frame.data)
            if count <= _SHOWN_FRAMES:
                first.append(row)
    return first, count


def _packet(frame: Decoded, rate_hz: float) -> bytes:
    flags = _HAS_FCS if frame.fields["fcs_ok"] else _HAS_FCS | _BAD_FCS
    header = _RADIOTAP.pack(
        0, _RADIOTAP.size, _FLAGS_AND_RATE, flags, round(2 * frame.fields["rate_mbps"])
    )
    time = divmod(round(max(frame.fields["position"], 0) / rate_hz * 1e9), 10**9)
    size = len(header) + len(frame.data)
    return struct.pack("<IIII", *time, size, size) + header + frame.data


def _warnings(decoding: Decoding, source: dict[str, Any]) -> Iterator[str]:
    if source["clipped"]:
        yield f"Values of I or Q that were clipped: {source['clipped']:,}. --gain sets the scale."
    if source["clipped_in_file"]:
        yield f"Values of I or Q that the file has at full scale: {source['clipped_in_file']:,}."
    if not decoding.good and (cause := likely_cause(decoding)):
        yield f"No {'good ' * bool(decoding.found)}frame was found. {cause}"


def _about(point: dict[str, Any]) -> Iterator[str]:
    if point["errors"] is not None:
        yield (
            f"{point['errors']:,} errors in {point['bits']:,} bits: BER {point['ber']:.3e}, with a "
            f"95 % interval from {point['ber_low']:.1e} to {point['ber_high']:.1e}."
        )
        if point["lost_frames"] is None:
            yield "Frames that were not found are not counted."
    if point["lost_frames"]:
        yield f"Lost frames, half of whose bits count as errors: {point['lost_frames']:,}."
    yield from fallback_warnings(point["estimator"], point["fallback_share"])
    if point["mismatches"] is not None:
        yield f"Words of the Verilog that differ from the bit-true model: {point['mismatches']:,}."
    yield from _saturations(point["saturated_words"])
    if point["told"]:
        yield f"The receiver's side information: {', '.join(point['told'])}."


def _saturations(words: dict[str, int] | None) -> Iterator[str]:
    if words:
        yield f"Saturations: {', '.join(f'{count:,} in {name}' for name, count in words.items())}."


def _cell(value: Any, key: str) -> str:
    if key == "rate_mbps":
        return f"{value:g}"
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
    return value or ""
