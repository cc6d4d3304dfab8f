"""The papers' claims and figures as JSON and an HTML page."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from fadeloop.report.pages import render
from fadeloop.studies.papers import paper
from fadeloop.studies.papers.lab import Findings, Lab

CLAIMS_FORMAT = 1


def to_record(findings: Mapping[str, Sequence[Findings]], lab: Lab) -> dict[str, Any]:
    return {
        "format": CLAIMS_FORMAT,
        "fadeloop": version("fadeloop"),
        "quick": lab.quick,
        "seed": lab.seed,
        "claims": [
            {"paper": name} | asdict(claim) | {"holds": bool(claim.holds)}
            for name, experiments in findings.items()
            for experiment in experiments
            for claim in experiment.claims
        ],
    }


def to_files(findings: Mapping[str, Sequence[Findings]], lab: Lab) -> dict[str, str]:
    """The text of each result file, by its name."""
    papers = [(name, paper(name), experiments) for name, experiments in findings.items()]
    return {
        "claims.json": json.dumps(to_record(findings, lab), indent=1) + "\n",
        "report.html": render(
            "reproduction.html", title="The papers, reproduced", papers=papers, lab=lab
        ),
    }
