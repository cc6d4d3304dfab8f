"""The server of `fadeloop explore`, with a small scenario, for the tests of the page."""

import json
import threading
import time
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pytest

from fadeloop.explore.server import Server

MARKUP = "<marquee>A & B</marquee><img src=x onerror=alert(1)>"
SMALL = f"""
base = "fbmc-eva"
description = "{MARKUP}"
waveform = {{ subcarriers = 32, symbols = 16 }}
estimator = {{ kernel = "kernel.py", order = 2 }}
run = {{ estimators = ["ls"], snr_db = [10, 20], bits = 4000 }}
"""
FORM = {"scenario": "small.toml", "estimators": ["ls"], "backends": ["float"]}
FORM |= {"snr_db": "10,20", "bits": "4e3", "seed": "1"}
FOLDER = Path("out/explore")


class Explorer:
    def __init__(self):
        Path("small.toml").write_text(SMALL)
        Path("kernel.py").write_text("open('kernel ran', 'w').close()")
        self.port = 0
        self.open()

    def open(self, jobs=1):
        """At the same address each time."""
        self.server = Server(self.port, ["small.toml", "ofdm-jakes"], FOLDER, jobs)
        self.port, self.url = self.server.server_port, self.server.url
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()
        assert not Path("kernel ran").exists()

    def restart(self, jobs=1):
        self.close()
        self.open(jobs)

    def send(self, path, body=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.port)
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
        connection.request(method, path, text, {"Content-Type": "application/json"} | headers)
        with connection.getresponse() as answer:
            return answer.status, json.load(answer)

    def start(self, **changes):
        form = FORM | changes
        offer = self.send(f"/offer?{urlencode({'scenario': form['scenario']})}")[1]
        return self.send("/runs", {"edition": offer.get("edition", "")} | form)[1]

    def run(self, **changes):
        assert "number" in self.start(**changes)
        return self.watch()

    def watch(self, until=lambda view: not any(run["is_busy"] for run in view["runs"])):
        for _ in range(3000):
            if until(view := self.send("/runs")[1]):
                return view
            time.sleep(0.05)
        pytest.fail("it never happened")
