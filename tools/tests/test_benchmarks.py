"""The benchmarks compare like with like, and say what they could not measure. Nothing is timed."""

import json
import sys

import numpy as np
import pytest

from benchmarks import __main__ as bench
from benchmarks import golden
from benchmarks.measuring import Result, check


def run(folder, *names):
    status = bench.main([*names, "--out", str(folder)])
    return status, json.loads((folder / "bench.json").read_text())


def test_apytypes_gives_the_golden_words_of_a_filter_that_works():
    graph, (channel, codes) = golden.fixed_point_graph(), golden.fading_pilots(lanes=300)
    estimates = golden.ours(graph, codes)
    np.testing.assert_array_equal(golden.theirs(graph)(codes), estimates)
    before = graph.observation[0].format.complex(codes) - channel
    after = graph.filtered[0].format.complex(estimates) - channel
    assert np.linalg.norm(after) < 0.9 * np.linalg.norm(before)


def test_a_missing_peer_is_null_with_the_way_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sionna", None)
    status, record = run(tmp_path, "link_vs_sionna")
    assert (status, record["format"], record["ratios"]) == (0, 1, {"link_vs_sionna": None})
    assert record["figures"]["link_vs_sionna"]["status"] == "missing"
    assert "pip install sionna" in capsys.readouterr().out


def test_each_result_is_judged_and_a_disagreement_fails_the_run(tmp_path, monkeypatch):
    stand_ins = {
        "golden_vs_apytypes": lambda: check(False, "other words"),
        "bank_vs_liquid": lambda: Result(ours=6, theirs=2, unit="samples/s"),
        "tenfold_bits_time": lambda: Result(ours=24, theirs=2, unit="s"),
    }
    for name, measure in stand_ins.items():
        monkeypatch.setitem(
            bench.BENCHMARKS, name, bench.BENCHMARKS[name]._replace(measure=measure)
        )
    status, record = run(tmp_path, *stand_ins)
    assert status == 1
    assert record["ratios"] == {"golden_vs_apytypes": None, "bank_vs_liquid": 3}
    assert record["scaling"] == {"tenfold_bits_time": 12}
    assert [each["status"] for each in record["figures"].values()] == ["failed", "met", "missed"]


def test_an_unknown_name_is_refused_with_the_known_ones(capsys):
    with pytest.raises(SystemExit, match="2"):
        bench.main(["liquid"])
    assert "bank_vs_liquid" in capsys.readouterr().err
