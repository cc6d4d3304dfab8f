"""A modem that `wordlength` has never heard of is swept and searched all the same."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

from fadeloop import wordlength
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.chain import Chain, series
from fadeloop.blocks.settings import Fixed
from fadeloop.channels.noise import complex_gaussian
from fadeloop.fixed.format import Format
from fadeloop.hdl.lib.cost import Cost
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers
from fadeloop.systems import registry
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.modem import Modem
from fadeloop.waveforms.qam import Qam
from fadeloop.wordlength import cost
from fadeloop.wordlength.confirmation import Limits
from fadeloop.wordlength.formats import Space
from fadeloop.wordlength.rig import Rig
from fadeloop.wordlength.search import Search
from fadeloop.wordlength.sweeps import plan

QAM, SAMPLE = Qam(64), Format("sample", 18, integer_bits=3)


@dataclass(frozen=True, eq=False, kw_only=True)
class Requantiser(ComplexBlock):
    def compute(self, beats, saturations):
        return self.output.encode(self.input.complex(beats), saturations)


class PlainScenario(Scenario):
    fixed: Fixed = Field(default_factory=Fixed)


class PlainLink(Link):
    """64-QAM in white noise."""

    bits_per_block, energy_per_bit = 6000, 1 / 6

    def estimators(self, backend):
        return ("none",)

    def side_information(self, estimator):
        return ()

    def transmit(self, snr_db, rng):
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        received = QAM.map(bits) + complex_gaussian(rng, (1000,), 10 ** (-snr_db / 10))
        return Trial(observation=received, bits=bits, channel=np.ones((1, 1)))

    def demodulate(self, observation, estimator, given):
        return Reception(bits=QAM.demap(observation), symbols=observation)


class PlainModem(Modem):
    framing = continuous = None

    def __init__(self, link, estimator):
        self.link, self.estimator = link, estimator
        self.level = link.scenario.fixed.format("level")
        self.receiver = Chain(series({"rounder": Requantiser(input=SAMPLE, output=self.level)}))

    def stimulus(self, trial):
        return {"i": SAMPLE.encode(trial.observation)}

    def probe(self, probe, trial):
        return {"i": np.stack([trial.observation] * 2)}

    def reception(self, trial, streams, saturations):
        symbols = self.level.complex(streams["o"])
        return Reception(bits=QAM.demap(symbols), symbols=symbols, saturations=saturations)


@pytest.fixture
def modem(monkeypatch):
    class System(registry.System):
        def load(self, part):
            return globals()[getattr(self, part)]

    system = System("plain", "PlainScenario", "PlainLink", "PlainModem")
    monkeypatch.setitem(registry.SYSTEMS, "plain", system)
    monkeypatch.setattr(cost, "by_block", lambda modem: {"rounder": Cost(modem.level.bits)})
    fixed = {"words": {"level": {"bits": 16, "integer_bits": 3}}}
    scenario = PlainScenario(fixed=fixed, run={"snr_db": [18], "bits": 100_000})
    return registry.modem_of(PlainLink(scenario), "none")


def test_its_format_is_swept(modem):
    study = plan("plain", modem, lengths=[5, 14])
    assert {each.kind for each in study.planned} == {"words", "rounding", "overflow"}
    with Workers(1) as workers:
        study.run(lambda swept: swept.run(workers))
    verdicts = {(each.curve, each.x): each.verdict for at in study.finished for each in at.rows}
    assert verdicts["level", 5] == verdicts["rounder", 5] == "fails"
    assert verdicts["level", 14] == "holds"


def test_its_format_is_searched(modem, tmp_path):
    with Workers(1) as workers:
        checkpoint = Checkpoint(tmp_path, "search")
        rig = Rig(modem.link.scenario, "none", workers, checkpoint)
        winner = Search(rig, Space.of(modem), Limits(0.3, 0.5)).run().winner
    assert list(winner.formats) == ["level"]
    assert 6 <= winner.total_bits <= 10
    assert winner.worst.loss_db <= 0.3


def test_wordlength_imports_no_system_and_no_particular_block():
    text = "".join(path.read_text() for path in Path(wordlength.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"fadeloop\.blocks\.(\w+)", text)) <= {"chain", "ports", "settings"}
    folders = {system.folder for system in registry.SYSTEMS.values()}
    assert not folders & set(re.findall(r"fadeloop\.systems\.(\w+)", text))
