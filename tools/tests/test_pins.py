"""The error counts and the golden vectors are those that were pinned."""

import json

import pytest

from . import pins

PINNED = json.loads(pins.FILE.read_text())


@pytest.mark.parametrize("arguments", pins.RUNS)
def test_error_counts(arguments):
    assert pins.counts(arguments) == PINNED["counts"][arguments]


@pytest.mark.parametrize("arguments", pins.VECTORS)
def test_vector_digests(arguments):
    assert pins.digests(arguments) == PINNED["digests"][arguments]
