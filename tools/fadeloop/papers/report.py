"""The papers' claims and figures as JSON and an HTML page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from fadeloop.papers import paper
from fadeloop.papers.experiment import Experiment, Findings
from fadeloop.report.pages import render

CLAIMS_FORMAT = 1


def to_record(findings: Mapping[str, Sequence[Findings]], experiment: Experiment) -> dict[str, Any]:
    return {
        "format": CLAIMS_FORMAT,
        "fadeloop": version("fadeloop"),
        "quick": experiment.quick,
        "seed": experiment.seed,
        "claims": [
            {"paper": name} | asdict(claim) | {"holds": bool(claim.holds)}
            for name, experiments in findings.items()
            for experiment in experiments
            for claim in experiment.claims
        ],
    }


def to_files(findings: Mapping[str, Sequence[Findings]], experiment: Experiment) -> dict[str, str]:
    """The text of each result file, by its name."""
    papers = [(name, paper(name), experiments) for name, experiments in findings.items()]
    return {
        "claims.json": json.dumps(to_record(findings, experiment), indent=1) + "\n",
        "report.html": render(
            "reproduction.html",
            title="The papers, reproduced",
            papers=papers,
            experiment=experiment,
        ),
    }
