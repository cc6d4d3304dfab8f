"""What a release gives that no later change may alter by accident. Only the commands are used.

`python tools/tests/pins.py` writes pins.json anew. Do that only for a change that is meant to
alter the arithmetic, and say so in its commit.
"""

import hashlib
import io
import json
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from fadeloop.cli import main

FILE = Path(__file__).with_suffix(".json")

_TRACKERS = "ls,lms,rls,kalman,hinf,dual-kalman,dual-hinf,serial-kalman,serial-hinf"
_IN_HARDWARE = f"{_TRACKERS},subspace-kalman,subspace-hinf"
_GIVEN_TIMING = "--set receiver.synchronise=false"
_SMALL = "--set waveform.subcarriers=32"
_COUNT = "{errors}/{bits} {told}"

RUNS = [
    *(
        f"{name} --backend float,fixed --estimator perfect,{_IN_HARDWARE}"
        for name in ("fbmc-eva", "ofdm-eva")
    ),
    "fbmc-awgn --backend float,fixed --estimator perfect,ls,subspace-kalman",
    f"fbmc-eva --backend float,fixed --estimator ls,kalman,subspace-hinf {_GIVEN_TIMING}",
    "fbmc-eva --backend float --estimator wiener,ls --set estimator.interpolation=wiener",
    f"fbmc-comb --backend float --estimator perfect,wiener,{_TRACKERS}",
    f"ofdm-jakes --backend float --estimator perfect,wiener,{_TRACKERS}",
    "ofdm-fast --backend float --estimator perfect,ls,bem-kalman",
    "ofdm-prefix --backend float --estimator perfect,cp-kalman,cp-dual-kalman",
    "ofdma-uplink --backend float --estimator perfect,cfo-hinf,cfo-ekf",
]
VECTORS = [
    "fbmc-eva --estimator subspace-kalman",
    "ofdm-eva --estimator dual-hinf",
    f"fbmc-eva --estimator kalman {_SMALL} {_GIVEN_TIMING} --set estimator.axis=frequency",
    f"fbmc-eva --estimator rls {_SMALL} --set pilots.cancel_interference=false",
]


def counts(arguments):
    """Bits and errors, and what the receiver is given, by estimator, back end and SNR."""
    points = _ask(f"run {arguments} --snr 8,24 --bits 1 --jobs 1")[0]["points"]
    return {
        "{estimator} {backend} {snr_db:g}".format_map(each): _COUNT.format_map(each)
        for each in points
    }


def digests(arguments):
    files = _ask(f"vectors {arguments}")[1]
    return {
        name: hashlib.sha256(content).hexdigest()[:16]
        for name, content in sorted(files.items())
        if name.endswith(".hex")
    }


def _ask(command):
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        assert main([*command.split(), "--out", folder, "--json"]) == 0
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    return json.loads(printed.getvalue()), files


if __name__ == "__main__":
    pins = {"counts": {a: counts(a) for a in RUNS}, "digests": {a: digests(a) for a in VECTORS}}
    FILE.write_text(json.dumps(pins, indent=1) + "\n")
