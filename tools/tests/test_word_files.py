"""What FPGA tools export: an ILA's CSV, words for $readmemh, and unsigned two's complement."""

from pathlib import Path

import numpy as np
import pytest

from fadeloop.errors import InputError
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Request

IQ = np.random.default_rng(2).normal(0, 300, (500, 2)).astype(int)
SHOWN = {
    "HEX": lambda x, bits: f"{x % 2**bits:0{-(-bits // 4)}x}",
    "BINARY": lambda x, bits: f"{x % 2**bits:0{bits}b}",
    "OCTAL": lambda x, bits: f"{x % 2**bits:o}",
    "UNSIGNED": lambda x, bits: str(x % 2**bits),
    "SIGNED": lambda x, bits: str((x + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)),
}
to_hex = SHOWN["HEX"]


def read(text, name="a.txt", **options):
    Path(name).write_text(text)
    recording = open_recording(Request(Path(name), rate_hz=1, **options))
    return np.concatenate(list(recording.read())).tolist()


def ila(probes, radixes, rows):
    head = [f"Sample in Buffer,Sample in Window,TRIGGER,{probes}"]
    head += [f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radixes}"] * bool(radixes)
    return "\n".join([*head, *(f"{n},{n},0,{row}" for n, row in enumerate(rows))]) + "\n"


def packed(bits, field=None):
    return [i % 2**bits | q % 2**bits << (field or bits) for i, q in IQ.tolist()]


@pytest.mark.parametrize("radix", SHOWN)
@pytest.mark.parametrize("bits", [12, 13, 16, 32])
def test_an_ila_in_each_radix(radix, bits):
    rows = [f"{SHOWN[radix](q, bits)},{to_hex(i, bits)}" for i, q in IQ.tolist()]
    text = ila(f"top/rx/data_q[{bits - 1}:0],top/rx/data_i[{bits - 1}:0]", f"{radix},HEX", rows)
    for columns in None, "data_i,data_q", "5,4", f"top/rx/data_i[{bits - 1}:0],4":
        assert read(text, columns=columns) == IQ.tolist()
    rows = [SHOWN[radix](word, 2 * bits) for word in packed(bits)]
    assert read(ila(f"tdata[{2 * bits - 1}:0]", radix, rows), columns="tdata") == IQ.tolist()
    assert read(ila(f"tdata[{2 * bits - 1}:0]", radix, rows)) == IQ.tolist()


@pytest.mark.parametrize("radix", ["HEX", "BINARY", "UNSIGNED", "SIGNED"])
def test_an_older_ila_names_no_radix(radix):
    rows = [",".join(SHOWN[radix](x, 16) for x in row) for row in IQ.tolist()]
    assert read(ila("adc_i[15:0],adc_q[15:0]", "", rows)) == IQ.tolist()


def test_a_strobe_picks_the_rows():
    rows = [f"{i},{q},{valid}" for i, q in IQ.tolist() for valid in (0, 1, 0)]
    text, notes = ila("i[11:0],q[11:0],rx/tvalid", "SIGNED,SIGNED,HEX", rows), []
    assert len(read(text, notes=notes)) == 3 * len(IQ)
    assert "--valid 'rx/tvalid'" in notes[0]
    assert read(text, valid="tvalid") == IQ.tolist()


@pytest.mark.parametrize(("bits", "field"), [(12, 12), (13, 13), (16, 16), (12, 16), (32, 32)])
def test_words_that_hold_i_and_q(bits, field):
    words = [to_hex(word, 2 * field) for word in packed(bits, field)]
    assert read("\n".join(words), format="hex") == read("\n".join(words).upper()) == IQ.tolist()
    rows = (f"@{n + 16:x} {' '.join(words[n : n + 4])} // four" for n in range(0, len(words), 4))
    assert read("/* a\ndump */\n" + "\n".join(rows), "a.mem") == IQ.tolist()
    assert read(" ".join(f"0x{word}," for word in words)) == IQ.tolist()
    assert read("\n".join(f"{word:0{2 * field}b}" for word in packed(bits, field))) == IQ.tolist()


def test_words_that_hold_one_each():
    assert (
        read("I Q\n" + "\n".join(f"{to_hex(i, 16)} {to_hex(q, 16)}" for i, q in IQ)) == IQ.tolist()
    )
    with pytest.raises(InputError, match="--columns 2,3"):
        read("\n".join(f"{n} {to_hex(i, 16)} {to_hex(q, 16)}" for n, (i, q) in enumerate(IQ)))
    in_turn = "\n".join(to_hex(x, 12) for x in IQ.ravel())
    with pytest.raises(InputError, match="--columns interleaved"):
        read(in_turn, format="hex")
    assert read(in_turn, format="hex", columns="interleaved") == IQ.tolist()


@pytest.mark.parametrize("fault", ["xxxxxx", "@0 000000"])
def test_unknown_bits_and_a_jump_in_address_are_damage(fault):
    text = "\n".join([*(to_hex(word, 24) for word in packed(12)), fault])
    with pytest.raises(InputError, match="--salvage"):
        read(text)
    assert read(text, salvage=True) == [*IQ.tolist(), [0, 0]]


def test_unsigned_values_are_twos_complement_only_if_they_gather_at_the_ends():
    def shown(values):
        np.save("a.npy", values.astype(np.uint16))
        notes, text = [], "\n".join(f"{i} {q}" for i, q in values)
        found = read(text, notes=notes)
        assert next(open_recording(Request(Path("a.npy"), rate_hz=1)).read()).tolist() == found
        return found, notes

    note = "Unsigned values were read as 12-bit two's complement."
    assert shown(IQ % 4096) == (IQ.tolist(), [note])
    for offset in 2048, 1200, 32768, 60000:
        assert shown(IQ + offset) == ((IQ + offset).tolist(), [])
