"""The words on the core's streams."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadeloop.blocks.ports import Field, Port
from fadeloop.core import (
    Gap,
    RecordFormat,
    pack_labels,
    pack_samples,
    prbs_labels,
    unpack_samples,
)
from fadeloop.errors import InputError

DETECTION = Port((Field("position", 32, False), Field("offset", 18), Field("gain", 2, False)))


def record_format(soft_bits=12, label_bits=3, per_period=6, periods=3):
    decision = Port((Field("soft", soft_bits), Field("label", label_bits, False)))
    return RecordFormat(
        decision=decision, detection=DETECTION, per_period=per_period, periods=periods
    )


def traffic(format, frames, run=0):
    """Random detections and decisions, and their records."""
    rng = np.random.default_rng(run)
    detections, decisions = (
        port.unpack(rng.integers(0, 1 << port.bits, count, np.uint64))
        for port, count in (
            (format.detection, frames),
            (format.decision, frames * format.periods * format.per_period),
        )
    )
    return detections, decisions.reshape(frames, -1, 2), format.pack(detections, decisions, run)


def test_a_record_is_laid_out_as_documented():
    format = record_format(label_bits=1, per_period=2, periods=2)
    detections = np.array([[0, 0, 0], [0xC000_0005, -1, 2]])
    records = format.pack(detections, np.tile([[-2, 0], [3, 1]], (4, 1)), run=0x42)
    data = 0xC000_0000 | 0x1003 << 15 | 0x0FFE
    expected = [0x7ADE0142, 0x8000_4001, 0x8000_0005, 0x802F_FFFF, data, 0x8000_4001]
    assert records[3].tolist() == expected


@pytest.mark.parametrize(("soft_bits", "label_bits"), [(12, 1), (12, 3), (13, 3), (25, 3)])
def test_frames_come_back_with_idle_words_anywhere(rng, soft_bits, label_bits):
    format = record_format(soft_bits, label_bits)
    detections, decisions, records = traffic(format, 4)
    words = np.insert(records.ravel(), rng.integers(0, records.size, 100), 0)
    frames, gaps, discarded = format.parse(words)
    assert (gaps, discarded) == ([], 0)
    assert [frame.sequence for frame in frames if frame.complete] == [0, 1, 2, 3]
    assert [list(frame.detection.values()) for frame in frames] == detections.tolist()
    np.testing.assert_array_equal([frame.decisions for frame in frames], decisions)


@given(st.lists(st.tuples(st.integers(8, 110), st.integers(1, 40)), max_size=4))
def test_lost_words_cost_just_the_records_that_they_touch(holes):
    format = record_format()
    _, decisions, records = traffic(format, 5)
    kept = np.ones(records.size, bool)
    for start, length in holes:
        kept[start : min(start + length, records.size - format.words)] = False
    frames, gaps, _ = format.parse(records.ravel()[kept])

    arrived = np.zeros(decisions.shape[:2], bool)
    for frame in frames:
        arrived[frame.sequence] = frame.arrived
        expected = decisions[frame.sequence] * frame.arrived[:, None]
        np.testing.assert_array_equal(frame.decisions, expected)
    got = arrived.ravel()[:: format.per_period]
    # All first words are alike, so one record's may stand in for another's.
    kept = kept.reshape(records.shape)
    assert (kept.all(axis=1) <= got).all()
    assert (got <= kept[:, 1:].all(axis=1)).all()
    missing = [
        gap.sequence * format.periods + gap.period + i for gap in gaps for i in range(gap.records)
    ]
    assert missing == np.flatnonzero(~got).tolist()


def test_two_records_spliced_by_a_lost_buffer_are_both_dropped():
    format = record_format()
    words = traffic(format, 2)[2].ravel()
    capture = format.parse(np.delete(words, np.arange(format.words) + format.words + 5))
    assert capture.gaps == [Gap(sequence=0, period=1, records=2)]
    assert capture.discarded == format.words
    assert [frame.complete for frame in capture.frames] == [False, True]


def test_an_earlier_run_is_discarded_and_a_repeat_is_reported():
    format = record_format()
    stale, fresh = traffic(format, 2, run=6)[2], traffic(format, 2, run=7)[2]
    capture = format.parse(np.concatenate([stale, fresh, fresh[3:]]), run=7)
    assert capture.discarded == stale.size
    assert capture.gaps == [Gap(sequence=2, period=0, records=-3)]


def test_the_sequence_number_is_unwrapped():
    format = record_format(per_period=2, periods=2)
    capture = format.parse(traffic(format, 2**16 + 2)[2][-8:])
    assert [frame.sequence - 2**16 for frame in capture.frames] == [-2, -1, 0, 1]
    assert not capture.gaps


def test_noise_and_nothing_hold_no_frames(rng):
    for words in ([], rng.integers(0, 2**32, 10_000)):
        assert record_format().parse(words)[:2] == ([], [])


def test_too_few_periods_are_refused():
    format = record_format()
    with pytest.raises(InputError, match="periods is 2"):
        replace(format, periods=2).parse(traffic(format, 1)[2])


def test_samples_and_labels_are_packed_lowest_first():
    codes = np.array([[-2048, 5], [1, -1]])
    assert pack_samples(codes).tolist() == [0x0005_F800, 0xFFFF_0001]
    np.testing.assert_array_equal(unpack_samples(pack_samples(codes)), codes)
    assert pack_labels(np.array([1, 2, *[0] * 7, 7, 5]), 3).tolist() == [0o7000000021, 5]


def test_the_pattern_is_prbs23_and_is_balanced_from_its_start():
    bits = prbs_labels(600, 1)[:, 0]
    np.testing.assert_array_equal(bits[23:], bits[:-23] ^ bits[5:-18])
    np.testing.assert_array_equal(prbs_labels(200, 3)[:, 0], bits.reshape(-1, 3) @ [4, 2, 1])
    assert np.abs(bits.reshape(-1, 200).mean(axis=1) - 0.5).max() < 0.1
