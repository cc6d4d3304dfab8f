"""The verdicts and figures of the quick reproductions. Run this file to renew claims.json."""

import json
from pathlib import Path

from fadeloop.papers import paper
from fadeloop.papers.experiment import Experiment
from fadeloop.sim.workers import Workers

PATH = Path(__file__).with_name("claims.json")
PAPERS = "aldababseh", "beyond", "hijazi"


def as_pinned(claims):
    """Of claims as objects, or as the JSON gives them."""
    rows = (claim if isinstance(claim, dict) else vars(claim) for claim in claims)
    return [{key: row[key] for key in ("claim", "holds", "measured")} for row in rows]


def pinned(name):
    return json.loads(PATH.read_text())[name]


if __name__ == "__main__":
    experiment = Experiment(workers=Workers(1), quick=True, seed=1)
    found = {
        name: as_pinned(
            claim for perform in paper(name).experiments for claim in perform(experiment).claims
        )
        for name in PAPERS
    }
    PATH.write_text(json.dumps(found, indent=1) + "\n")
