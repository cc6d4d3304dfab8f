"""IQ samples as text, in the forms that instruments and spreadsheets write."""

import json
from pathlib import Path

import numpy as np
import pytest

from fadeloop.errors import InputError

from .iq_files import IQ, read

FEW = [[12, -7], [1500.25, -0.5], [-3, 0]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12 -7\n1500.25 -0.5\n-3 0", {}),
        ("\ufeff# a capture\r\n\r\n  12\t-7  % first\r\n1.50025E3 \t-.5\r\n\r\n-3\t+0\r\n", {}),
        ("Take 3 of 5\rq;i\r-7;12;\r;;\r\u22120.5;1500.25;\r0;-3;\r", {}),
        ('sep=,\nTime,"I (V)",Q (V)\ns,V,V\n0:0,12, -7\n0:1,"1500.25",-0.5\n0:2,-3,0\n', {}),
        ("; 3 samples\n;I;Q\n0;12;-7\n1;1500.25;-0.5\n2;-3;0\n", {}),
        ("# Imag Real\n-7 12\n-0.5 1500.25\n0 -3\n", {}),
        (" (12-7j)\n (1500.25-0.5j)\n (-3+0j)\n", {}),
        ("12 - 7i\n1500.25 - 0.5i\n-3\n", {}),
        ("     12 -     7i\n1500.25 -   0.5i\n     -3 +     0i\n", {}),
        ("Time (s)\tI\tQ\n0\t12\t-7\n1\t1500.25\t-0.5\n2\t-3\t0\n", {}),
        ("\tI\tQ\n0\t12\t-7\n1\t1500.25\t-0.5\n2\t-3\t0\n", {}),
        ("Q (V)\tI (V)\n-7\t12\n-0.5\t1500.25\n0\t-3\n", {}),
        ("Q\t\tI\n-7\t\t12\n-0.5\t1500.25\n0\t\t-3\n", {}),
        ("Channel 1 2\n3\nI,Q\n12,-7\n1500.25,-0.5\n-3,0\n", {}),
        ("12;-7\n1.500,25;-0,5\n-3;0\n", {"decimal": "comma"}),
        ('12,-7\n"1,500.25",-0.5\n-3,0\n', {"decimal": "point"}),
        ("n,a,b\n0,12,-7\n1,1500.25,-0.5\n2,-3,0\n", {"columns": "A, 3"}),
        ("12\n-7\n1500.25\n-0.5\n-3\n0\n", {"columns": "interleaved"}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_text(text, options, encoding):
    text = text if encoding == "utf-8" else text.lstrip("\ufeff")
    Path("a.dat").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read("a.dat", **options), FEW)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lambda: ", ".join(map(str, IQ.ravel())) + ",", {"columns": "interleaved"}),
        (lambda: json.dumps(IQ.tolist()), {"columns": "interleaved"}),
        (
            lambda: "Take 1\n" + "\t".join(f"{x:.3e}" for x in IQ.ravel()),
            {"columns": "interleaved"},
        ),
        (
            lambda: " ".join(f"{x},00" for x in IQ.ravel()),
            {"columns": "interleaved", "decimal": "comma"},
        ),
        (
            lambda: "\n".join(" ".join(map(str, row)) for row in IQ.reshape(-1, 8)),
            {"columns": "interleaved"},
        ),
        (lambda: "\r\n".join(",".join(f"{x:.5f}" for x in row) for row in IQ.T), {}),
        (lambda: ",".join(f"{i}{q:+}i" for i, q in IQ), {}),
        (lambda: "  ".join(f"{i} {'+-'[q < 0]} {abs(q)}i" for i, q in IQ.tolist()), {}),
    ],
)
def test_many_samples_on_a_line(text, options):
    Path("a.dat").write_bytes(text().encode())
    np.testing.assert_array_equal(read("a.dat", **options), IQ)


def test_a_comma_at_each_lines_end_needs_no_second_parser(monkeypatch):
    Path("a.csv").write_text("".join(f"{i}, {q}, \n" for i, q in IQ))
    monkeypatch.delattr("fadeloop.recordings.lines.value")
    np.testing.assert_array_equal(read("a.csv"), IQ)


def test_long_text_with_a_late_comment():
    lines = [f"{i},{q}" for i, q in IQ.tolist()] * 2
    Path("a.CSV").write_text("\n".join(["I,Q", *lines[:-5], "# retuned", "I,Q", *lines[-5:]]))
    np.testing.assert_array_equal(read("a.CSV", format="ci16_le"), np.tile(IQ, (2, 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n1,5 2,5\n", r"line 2 has '1,5'; give --decimal comma"),
        ("1,5;2,5\n", "--decimal comma"),
        ("1,5,2,5\n", "--columns 1,2.*--decimal comma"),
        ("12\t-7\n1.500\t-2.047\n", "'1.500' among whole numbers; give --decimal"),
        ("1\n2\n", "--columns interleaved"),
        ("0 1 2\n", "3 columns.*--columns 2,3"),
        ("time,I\n0,1\n", "'time', 'I'.*--columns"),
        ("n,I,Q\n0,1,\n", "line 2 .* must have 3 values"),
        ("I\tQ\tn\n1\t2\t0\n\t4\t1\n", "line 3 has ''"),
        ("I,Q\nn/a,2\n3,4\n", "line 2 has 'n/a'"),
        ("1 2\n3\n5 6\n", "line 2 is '3'; it must have 2 values"),
        ("1 2\n3 -", "truncated: line 2.*--salvage"),
        ("I,Q\n", "no samples"),
        ("", "empty"),
        pytest.param("1 " * 6000, "6,000 values.*--columns interleaved", id="one long line"),
        pytest.param("1 2\n" + "1 " * 6000, "line 2 is over the limit", id="a late long line"),
        pytest.param("1,5 2,5 " * 99, "--decimal comma", id="a line of decimal commas"),
        pytest.param("1,2,(3)," * 99, "negative number", id="an accountant's line"),
        pytest.param("1," * 99 + ",1", "an empty value", id="a hole in a line"),
        pytest.param("1 2\n" * 99 + "1a 2\n", "'1a', which is not a number", id="a slip"),
    ],
)
def test_text_that_is_refused(text, message):
    Path("a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read("a.txt")
