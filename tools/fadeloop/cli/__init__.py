"""The `fadeloop` command.

Commands import the numerics when they run, not here, so that `--help` answers at once.
"""

import gc
import io
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from fadeloop.cli import (
    bert,
    explore,
    gamma,
    hardware,
    pluto,
    quantize,
    recordings,
    reproduce,
    run,
    scenarios,
    stages,
    sweep,
    synth,
)
from fadeloop.errors import FadeloopError, InputError
from fadeloop.processes import collect_less_garbage
from fadeloop.writing import with_named_errors

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(run.run)
app.command()(bert.bert)
app.command()(gamma.gamma)
app.command()(explore.explore)
app.command()(scenarios.scenarios)
app.command()(stages.stages)
app.command()(hardware.vectors)
app.command()(hardware.verilog)
app.command()(hardware.verify)
app.command()(synth.synth)
app.command()(quantize.quantize)
app.command()(sweep.sweep)
app.command()(recordings.record)
app.command()(recordings.decode)
app.command()(reproduce.reproduce)
app.add_typer(pluto.app, name="pluto")


@app.callback(invoke_without_command=True)
def fadeloop(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Kalman and H-infinity channel trackers for FBMC/OQAM and OFDM, from paper to FPGA.

    Exit status: 0 done, 1 a check or a tool failed, 2 bad input.

    Example: fadeloop run fbmc-eva --snr 10,20
    """
    if show_version:
        print(f"fadeloop {version('fadeloop')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status. A failure is one line on standard error."""
    try:
        return app(arguments, prog_name="fadeloop", standalone_mode=False) or 0
    except FadeloopError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except typer.TyperException as error:
        return _fail(error.format_message(), 2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        return _fail("out of memory; try --jobs 1, or fewer waveform.symbols", 1)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", 130)


def script() -> int:
    """`main`, where SIGTERM does what Ctrl-C does: results are saved, and a radio is put back."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may be in no encoding at all
        sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout = with_named_errors(sys.stdout)
    # Simulations keep to one BLAS thread, and starting the others takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_less_garbage()
    status = main()
    gc.freeze()  # which saves the collection at exit
    return status


def _fail(message: str, status: int) -> int:
    print(f"fadeloop: {' '.join(message.splitlines())}", file=sys.stderr)
    return status
