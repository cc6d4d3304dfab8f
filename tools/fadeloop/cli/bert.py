"""`fadeloop bert`."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options, radio, run
from fadeloop.cli.subject import Estimator, chosen_modem
from fadeloop.errors import FadeloopError, InputError, require

if TYPE_CHECKING:
    from fadeloop.systems.tester.golden import Setting, Tester

_STRETCHES = "stretches.csv"
_MOST_FLOAT_BITS, _LAST_STRETCH = 1e12, 2**32 - 1


def bert(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    backend: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Of fixed, rtl and pluto; by default fixed, or pluto."),
    ] = None,
    snr: options.Snr = None,
    bits: options.Bits = None,
    errors: options.Errors = None,
    interval: options.Interval = None,
    max_bits: options.MaxBits = None,
    stretch: Annotated[
        int | None,
        typer.Option(
            metavar="FRAMES", help="From one reset to the next; by default to suit --bits."
        ),
    ] = None,
    spot_checks: Annotated[
        int,
        typer.Option(metavar="N", min=0, help="The hardware's stretches to replay, at each point."),
    ] = 8,
    float_bits: Annotated[
        float, typer.Option(metavar="N", help="The most bits a point in float; 0 for no float.")
    ] = 1e7,
    replay: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=_LAST_STRETCH,
            help="Only run that stretch in the golden model, and save every wire.",
        ),
    ] = None,
    uri: Annotated[str | None, radio.URI] = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Measure the BER of the core with its channel inside it, so that only counts leave a radio.

    All back ends give the same counts for the same seed, and some of the hardware's are checked
    against the golden model. The results are those of `run`. After Ctrl-C, a kill or a lost radio,
    the same command takes up where it stopped. A radio needs a build with hardware.bert=true.

    Example: fadeloop bert fbmc-coded --backend fixed --snr 8,11 --errors 100
    """
    from fadeloop.bert.measurement import Measurement
    from fadeloop.report import drawing
    from fadeloop.scenario.loading import load_scenario, parse_overrides
    from fadeloop.sim.results import save
    from fadeloop.sim.runs import run_settings
    from fadeloop.sim.workers import Workers, keep_freed_memory
    from fadeloop.systems.tester.golden import Tester

    keep_freed_memory()
    need = f"from 0 to {_MOST_FLOAT_BITS:g}"
    require(0 <= float_bits <= _MOST_FLOAT_BITS, "--float-bits", float_bits, need)
    backend = ("fixed" if uri is None else "pluto") if backend is None else backend
    settings = run_settings(
        backends=backend.split(","),
        snr_db=None if snr is None else options.parse_snr(snr),
        bits=bits,
        errors=errors,
        interval=interval,
        max_bits=max_bits,
        seed=seed,
    )
    scenario = load_scenario(source, parse_overrides(assignments or ()) | settings)
    options.tell_unused(scenario, assignments)
    tester = Tester(chosen_modem(scenario, estimator))
    measurement = Measurement(source, tester, stretch)
    require(measurement.backends, "--backend", backend, "one or more of fixed, rtl and pluto")
    if replay is not None:
        if len(measurement.settings) > 1 or measurement.backends != ["fixed"] or uri:
            raise InputError(
                "--replay runs in fixed, at one SNR; give --snr, and no --backend or --uri"
            )
        folder = options.output_folder(out, source, "bert")
        _replay(tester, measurement.settings[0], replay, folder, as_json)
        return
    if ("pluto" in measurement.backends) != (uri is not None):
        raise InputError("`--backend pluto` and --uri, such as ip:192.168.2.1, go together")

    workers, folder = Workers(jobs), options.output_folder(out, source, "bert")
    checkpoint = measurement.checkpoint(folder)
    if checkpoint.resumed:
        console.tell("Taking up the unfinished run in this folder")
    try:
        with workers:
            measurement.run(workers, checkpoint, console.progress, uri=uri, spot_checks=spot_checks)
            measurement.run_float(workers, folder, console.progress, most_bits=int(float_bits))
    except (FadeloopError, KeyboardInterrupt):
        if not checkpoint.is_empty:
            console.tell(f"The stretches so far are kept in {folder}; the same command goes on")
        raise
    finally:
        if (results := measurement.results()).points:
            with console.progress("Writing the report"):
                save(results, folder, drawing.here, {_STRETCHES: measurement.table()})
        measurement.drop_checkpoints()
    if not as_json:
        run.show_tables(results)
    run.conclude(results, folder / "report.html", as_json)
    if measurement.failure:
        raise FadeloopError(
            f"{measurement.failure}; run `fadeloop verify`, and for a board check Vivado's timing "
            "report"
        )


def _replay(tester: "Tester", setting: "Setting", number: int, folder: Path, as_json: bool) -> None:
    import numpy as np

    from fadeloop.report.folder import write

    with console.progress(f"Replaying stretch {number}"):
        counts, frame_errors, streams, saturations = tester.replay(setting, number)
        name, packed = f"stretch-{number}.npz", io.BytesIO()
        ports = tester.modem.receiver.ports
        narrow = {
            wire: beats.astype(np.min_scalar_type(-(1 << max(f.bits for f in ports[wire].fields))))
            for wire, beats in streams.items()
        }
        np.savez(packed, allow_pickle=False, **narrow)
        write(folder, {name: packed.getvalue()})
    _warn_if_not_the_folders(folder / _STRETCHES, setting.snr_db, number, counts.checksum)
    if as_json:
        place = {"stretch": number, "snr_db": setting.snr_db, "stretch_frames": setting.frames}
        more = {"frame_errors": frame_errors, "saturated_words": dict(saturations)}
        console.print_json(place | counts._asdict() | more | {"wires": str(folder / name)})
        return
    print(f"Stretch {number} at {setting.snr_db:g} dB, with --stretch {setting.frames}:\n")
    console.print_table(list(counts._fields), [[[str(count) for count in counts]]])
    wrong = [
        f"frame {frame} {'was lost' if count is None else f'has {count:,}'}"
        for frame, count in enumerate(frame_errors)
        if count != 0
    ]
    print(f"\nErrors: {', '.join(wrong) or 'none'}.")
    print(f"The integers on each of the receiver's wires are in {folder / name}")


def _warn_if_not_the_folders(table: Path, snr_db: float, number: int, checksum: int) -> None:
    lines = table.read_text(errors="replace").splitlines() if table.is_file() else []
    for row in csv.DictReader(lines):
        is_this_one = (row.get("snr_db"), row.get("stretch")) == (str(float(snr_db)), str(number))
        if is_this_one and row.get("checksum") != str(checksum):
            console.tell(
                f"Warning: this is not the stretch {number} of {table}, whose checksum differs. "
                "Give that run's --stretch, --seed and settings, unless its hardware was at fault."
            )
            return
