"""`fadeloop reproduce beyond`."""

import json

import pytest

from fadeloop.cli import main

from .claims import as_pinned, pinned


@pytest.mark.slow
def test_the_quick_experiments_give_their_claims(tmp_path, capsys):
    command = ["reproduce", "beyond", "--quick", "--jobs", "1", "--out", str(tmp_path), "--json"]
    assert main(command) == 0
    claims = json.loads(capsys.readouterr().out)["claims"]
    assert len({claim["claim"] for claim in claims}) == 14
    assert as_pinned(claims) == pinned("beyond")

    def verdicts(words):
        return [claim["holds"] for claim in claims if words in claim["claim"]]

    assert verdicts("is within 0.4 dB") == [False, True]
    assert verdicts("ahead of ls with Wiener interpolation") == [True, True]
    assert verdicts("when paths arrive after") == [False]
