"""`fadeloop record` and `fadeloop decode`."""

import shutil
import sys
import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli import console, options
from fadeloop.errors import FadeloopError, InputError, require

if TYPE_CHECKING:
    from fadeloop.recordings.recording import Recording, Request
    from fadeloop.recordings.report import Report
    from fadeloop.systems.grid.link import GridLink

_DEFAULT_SNR_DB = 20.0


class Waveform(StrEnum):
    FBMC = "fbmc"
    OFDM = "ofdm"
    DOT11A = "dot11a"
    DOT11P = "dot11p"


_BANDWIDTHS_HZ = {Waveform.DOT11A: 20e6, Waveform.DOT11P: 10e6}


class Backend(StrEnum):
    FLOAT = "float"
    FIXED = "fixed"
    RTL = "rtl"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def record(
    source: options.Source = options.DEFAULT_SCENARIO,
    snr: Annotated[
        float | None, typer.Option(metavar="DB", help="By default 20, or the scenario's only one.")
    ] = None,
    bits: Annotated[
        float | None, typer.Option(metavar="N", help="At least so many data bits.")
    ] = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write what a scenario's receiver would be given as SigMF, with all it takes to score it.

    The blocks are those of `fadeloop run` at the same --snr, --bits and --seed.

    Example: fadeloop record fbmc-eva --snr 15 --bits 1e6 --out take1
    """
    from fadeloop.recordings import simulated
    from fadeloop.recordings.writer import sigmf_paths
    from fadeloop.report.folder import set_aside

    link = options.grid_link(
        options.load(source, assignments, snr_db=snr, bits=bits, seed=seed), source
    )
    run, blocks = link.scenario.run, simulated.count_blocks(link)
    snr_db = float(run.snr_db[0]) if len(run.snr_db) == 1 else _DEFAULT_SNR_DB
    stem = options.output_folder(out, source, "record") / "recording"
    set_aside(stem.parent, sigmf_paths(stem))
    with console.progress("Recording blocks", blocks) as advance:
        written = simulated.record(link, snr_db, stem, advance)
    facts: dict[str, Any] = {
        "recording": str(written.meta_path),
        "data": str(written.data_path),
        "samples": written.samples,
        "rate_hz": link.scenario.waveform.sample_rate_hz,
        "snr_db": snr_db,
        "seed": run.seed,
        "blocks": blocks,
        "bits": blocks * link.bits_per_block,
    }
    if as_json:
        console.print_json(facts)
    else:
        print(
            "{bits:,} bits in {blocks:,} blocks at {snr_db:g} dB: {samples:,} samples at "
            "{rate_hz:,.0f} Hz.\nThe recording is {recording}.".format(**facts)
        )


def decode(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="SigMF, raw IQ, NumPy, .mat, WAV, text or hex.")
    ],
    source: Annotated[
        str | None,
        typer.Option("--scenario", metavar="S", help="By default the recording's, or fbmc-eva."),
    ] = None,
    waveform: Annotated[
        Waveform | None,
        typer.Option(
            case_sensitive=False,
            help="By default the scenario's. dot11a is 802.11a/g; dot11p is 10 MHz wide.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="F", help="Of a raw file: ci8, cu8, ci16_le, cf32_le, ...; or hex."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The file's sample rate, unless it says.")
    ] = None,
    backend: Annotated[Backend, typer.Option(case_sensitive=False)] = Backend.FLOAT,
    estimator: Annotated[
        str | None, typer.Option(metavar="A", help="By default the core's, or dot11a's own.")
    ] = None,
    prbs: Annotated[bool, typer.Option("--prbs", help="Score against the core's PRBS.")] = False,
    gain: Annotated[
        float | None,
        typer.Option(metavar="X", help="ADC steps to the file's unit; by default automatic."),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="I,Q", help="Columns, probes or variables; or `interleaved`."),
    ] = None,
    valid: Annotated[
        str | None, typer.Option(metavar="PROBE", help="Keep an ILA's rows where this is not 0.")
    ] = None,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q.")] = False,
    shift_hz: Annotated[
        float, typer.Option(metavar="F", help="Where the signal lies in the recording.")
    ] = 0.0,
    bandwidth_hz: Annotated[
        float | None, typer.Option(metavar="B", help="Of an 802.11 channel: 20e6, 10e6 or 5e6.")
    ] = None,
    decimal: Annotated[
        Decimal | None, typer.Option(case_sensitive=False, help="The decimal mark in text.")
    ] = None,
    salvage: Annotated[
        bool, typer.Option("--salvage", help="Go on despite truncation, NaN or a wrong checksum.")
    ] = False,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run a recording of any length through a receiver, at the receiver's rate and level.

    Prints the frames, and writes them as JSON and CSV beside the decoded bits or packets.

    Example: fadeloop decode wifi.dat --waveform dot11a --format ci16_le --rate 20e6
    """
    from threadpoolctl import threadpool_limits

    from fadeloop.recordings.decoding import Choice, Decoding, Dot11aDecoding
    from fadeloop.recordings.grid import BlockDecoding, StreamDecoding
    from fadeloop.recordings.opening import with_recording
    from fadeloop.recordings.recording import Request
    from fadeloop.recordings.report import write_decoding
    from fadeloop.recordings.simulated import link_settings, stored_truth

    if waveform in _BANDWIDTHS_HZ:
        if source or assignments or prbs:
            raise InputError(f"{waveform} takes no --scenario, --set or --prbs; it is a standard")
        bandwidth_hz = _BANDWIDTHS_HZ[waveform] if bandwidth_hz is None else bandwidth_hz
        require(
            bandwidth_hz in (20e6, 10e6, 5e6), "--bandwidth-hz", bandwidth_hz, "20e6, 10e6 or 5e6"
        )
    elif bandwidth_hz is not None:
        raise InputError(
            "--bandwidth-hz is for --waveform dot11a or dot11p; a scenario has its own"
        )
    mark = decimal and decimal.value
    request = Request(file, format, rate, columns, mark, salvage, swap_iq, valid)
    named = None if estimator is None else estimator.strip().lower()
    choice, extra = Choice(backend.value, named, gain, shift_hz, bandwidth_hz), {}

    def begin(recording: "Recording") -> Decoding:
        if bandwidth_hz:
            return Dot11aDecoding(request, recording, choice)
        link = _link_for(request, recording, source, waveform, assignments or [])
        extra["settings"] = link_settings(link.scenario)
        if not prbs and (truth := stored_truth(request, recording)):
            return BlockDecoding(request, recording, choice, link, truth)
        return StreamDecoding(request, recording, choice, link, prbs)

    # The products are small, so the threads of a BLAS would only spin between them.
    with threadpool_limits(1), console.progress("Reading the recording"):
        decoding = with_recording(request, begin)
    folder = options.output_folder(out, file.resolve().name, "decode")
    if backend == Backend.RTL:
        console.tell("Generating the Verilog and compiling it, unless an earlier run has")
    samples = decoding.converter.converted
    with threadpool_limits(1), console.progress("Decoding samples", samples) as advance:
        report = write_decoding(folder, decoding, extra, advance)
    _show(report, folder, as_json)
    if any(point["mismatches"] for point in report.record["points"]):
        raise FadeloopError("the Verilog differs from the bit-true model; run `fadeloop verify`")


def _link_for(
    request: "Request",
    recording: "Recording",
    source: str | None,
    waveform: Waveform | None,
    assignments: list[str],
) -> "GridLink":
    from fadeloop.recordings.simulated import stored_scenario
    from fadeloop.scenario.loading import parse_overrides

    if waveform:
        assignments = [*assignments, f"waveform.kind={waveform.value}"]
    if source is None:
        if stored := stored_scenario(request, recording, parse_overrides(assignments)):
            return options.grid_link(stored, f"the scenario of {request.path}")
        source = "ofdm-eva" if waveform == Waveform.OFDM else options.DEFAULT_SCENARIO
        request.note(f"The recording names no scenario, so it was taken for {source}.")
    return options.grid_link(options.load(source, assignments), source)


def _show(report: "Report", folder: Path, as_json: bool) -> None:
    from fadeloop.recordings.report import RESULTS

    record = report.record
    if as_json:
        for note in record["notes"]:
            console.tell(note)
        with (folder / RESULTS).open() as results:
            shutil.copyfileobj(results, sys.stdout)
        return
    if report.first_frames:
        headings, rows = report.table()
        console.print_table(headings, [rows])
        print()
    for text in (" ".join(report.sentences()), *record["notes"]):
        print(textwrap.fill(text, 100, break_on_hyphens=False), end="\n\n")
    print(f"What was decoded is in {record['data']}, with JSON and CSV beside it.")
