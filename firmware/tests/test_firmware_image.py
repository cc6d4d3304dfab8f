"""`fadeloop pluto pack`. The slow tests hold it to U-Boot's tools, dtc and dfu-util."""

import hashlib
import io
import random
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fadeloop.errors import InputError
from fadeloop.firmware.image import FLASH_BYTES, flat_tree, repack
from fadeloop.firmware.image.bitstream import find_bitstream
from fadeloop.firmware.image.flat_tree import Node
from fadeloop.testbench.programs import run

MAGIC = "ITB PlutoSDR (ADALM-PLUTO)"
PACK = ["pack", "new.bit", "--firmware", "stock.frm", "--out", "out"]
HERE, OUT = Path(), Path("out")
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def bit_file(part="7z010clg225", size=301):
    data = bytes.fromhex("00090ff00ff00ff00ff0000001")
    texts = "system_top;COMPRESS=TRUE;UserID=0XFFFFFFFF", part, "2024/10/15", "12:00:00"
    for key, text in zip("abcd", texts, strict=True):
        data += key.encode() + (len(text) + 1).to_bytes(2) + text.encode() + b"\0"
    frames = b"\xff" * 32 + bytes.fromhex("000000bb11220044ffffffffffffffffaa995566")
    frames += random.Random(size).randbytes(size)
    return data + b"e" + len(frames).to_bytes(4) + frames


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def with_trailer(data):
    return data + hashlib.md5(data).hexdigest().encode() + b"\n"


def image(kind, data):
    check = Node({"algo": b"md5\0", "value": hashlib.md5(data).digest()})
    return Node({"data": data, "type": kind + b"\0", "compression": b"none\0"}, {"hash@1": check})


def stock_tree():
    images = {"fpga@1": image(b"fpga", OLD), "linux_kernel@1": image(b"kernel", b"Linux")}
    return Node({"magic": MAGIC.encode() + b"\0"}, {"images": Node({}, images)})


def frm(change=lambda root, images: None):
    root = stock_tree()
    change(root, root.children["images"].children)
    return with_trailer(flat_tree.flatten(root))


OLD, NEW = bit_file(size=200), bit_file()
XSA = zipped({"system.hwh": b"<xml/>", "system_top.bit": NEW})
STOCK = frm()
BOOT = with_trailer(bytes.fromhex("feffffea") * 8 + bytes.fromhex("665599aa") + b"XNLX" + bytes(99))


@pytest.fixture(autouse=True)
def inputs(pluto):
    Path("new.bit").write_bytes(NEW)
    Path("stock.frm").write_bytes(STOCK)


@pytest.fixture
def refusal(pluto):
    def refusal(name, data):
        Path(name).write_bytes(data)
        out, err = pluto(*PACK, status=2)
        (line,) = err.splitlines()
        assert not out
        assert not OUT.exists()
        return line

    return refusal


@pytest.mark.parametrize("given_bytes", [NEW, XSA], ids=["bit", "xsa"])
def test_only_the_bitstream_and_its_hash_change(pluto, given_bytes):
    Path("new.bit").write_bytes(given_bytes)
    record, _ = pluto(*PACK, "--json")
    expected = frm(lambda _, images: images.update({"fpga@1": image(b"fpga", NEW)}))
    assert Path(record["frm"]).read_bytes() == expected
    assert Path(record["dfu"]).read_bytes()[:-16] == expected[:-33]
    assert (record["part"], record["bytes"]) == ("7z010clg225", len(expected) - 33)


def test_it_gives_whole_images_with_no_boot_loader_and_says_to_try_ram_first(pluto):
    out, _ = pluto(*PACK, "--out", "my $image")
    assert sorted(path.name for path in Path("my $image").iterdir()) == ["pluto.dfu", "pluto.frm"]

    # The printed lines are pasted into a shell that has only these programs. ssh reads the
    # terminal and loses its connection, and the radio needs 7 s to reach DFU mode.
    stand_ins = {
        "ssh": 'read -r password; echo "$*" >ssh.log; : >seconds; exit 255',
        "sleep": "echo >>seconds",
        "dfu-util": '[ "$(grep -c "" seconds)" -ge 7 ] || exit 74; shift 2; '
        '[ "$1" = -l ] && echo name=firmware.dfu || echo "$*" >>dfu.log',
    }
    (programs := Path("bin").absolute()).mkdir()
    for name, script in stand_ins.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    for name in ("seq", "grep"):
        (programs / name).symlink_to(shutil.which(name))
    pasted = "".join(line for line in out.splitlines(keepends=True) if line.startswith(" "))
    subprocess.run([shutil.which("bash")], input=pasted.encode(), env={"PATH": str(programs)})

    ssh = Path("ssh.log").read_text()
    assert "StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null" in ssh
    assert ssh.endswith("device_reboot ram\n")
    loaded = "-a firmware.dfu -D my $image/pluto.dfu\n-a firmware.dfu -e\n"
    assert Path("dfu.log").read_text() == loaded


@pytest.mark.parametrize(
    ("board", "part", "name", "from_ram"),
    [
        ("antsdr-e200", "7z020clg400", "e200", False),
        ("antsdr-e310", "7z020clg400", "ant", True),
        ("antsdr-e310v2", "7z020clg400", "e310v2", True),
        ("libresdr", "7z020clg400", "libre", False),
        ("plutoplus", "7z010clg400", "pluto", True),
    ],
)
def test_a_clones_image_has_the_name_that_its_updater_wants(pluto, board, part, name, from_ram):
    for path in (f"{name}.frm", "stock.frm"):
        Path(path).write_bytes(firmware_for(part))
    assert "'7z010clg225', and the firmware" in pluto(*PACK, "--board", board, status=2)[1]
    assert "and not for the ADALM-Pluto" in pluto(*PACK, "--board", "pluto", status=2)[1]

    Path("new.bit").write_bytes(bit_file(part, size=400))
    record, _ = pluto(*PACK, "--firmware", f"{name}.frm", "--json")
    assert (record["board"], record["part"]) == (board, part)
    assert ("dfu-util" in pluto(*PACK, "--board", board)[0]) == from_ram
    assert sorted(path.name for path in OUT.iterdir()) == [f"{name}.dfu", f"{name}.frm"]


def test_a_builds_folder_is_packed_and_the_e200_is_flashed_by_ssh(pluto):
    Path("e200.frm").write_bytes(firmware_for("7z020clg400"))
    Path("build/e200.sdk").mkdir(parents=True)
    new = bit_file("7z020clg400", size=400)
    Path("build/e200.sdk/system_top.xsa").write_bytes(zipped({"system_top.bit": new}))
    Path("build/e200_vivado.log").write_text("INFO: fadeloop_board is in the design\n")
    Path("build/timing_impl.log").write_text("WNS(ns)\n---\n0.1 0 0 9 0.1 0 0 9 1.2 0 0 9\n")
    out, _ = pluto("pack", "build", "--firmware", "e200.frm", "--out", "my $image")
    assert "eject" not in out

    ssh = 'ssh() { echo "$*" >ssh.log; cat >sent.frm; }\n'
    pasted = "".join(line for line in out.splitlines(keepends=True) if line.startswith(" "))
    subprocess.run(["bash"], input=(ssh + pasted).encode(), check=True)
    assert Path("ssh.log").read_text().endswith("update_frm.sh /tmp/e200.frm\n")
    assert Path("sent.frm").read_bytes() == Path("my $image/e200.frm").read_bytes()
    assert new in Path("sent.frm").read_bytes()


@pytest.mark.parametrize("folder", ["libre.sdk", "fadeloop_libresdr.sdk"])
def test_boards_with_one_part_are_not_mixed(pluto, folder):
    Path("e200.frm").write_bytes(firmware_for("7z020clg400"))
    (built := Path(folder)).mkdir()
    (built / "system_top.bit").write_bytes(bit_file("7z020clg400"))
    arguments = "pack", built / "system_top.bit", "--firmware", "e200.frm"
    assert "built for the LibreSDR" in pluto(*arguments, status=2)[1]
    assert "for --board antsdr-e200" in pluto(*arguments, "--board", "libresdr", status=2)[1]
    assert "BOOT.BIN" in pluto(*arguments, "--board", "zedboard", status=2)[1]


@pytest.mark.parametrize("link", [Path.rename, lambda old, new: new.hardlink_to(old), None])
def test_an_input_is_never_overwritten(pluto, link):
    stock, target = Path("stock.frm"), OUT / "pluto.frm"
    OUT.mkdir()
    link(stock, target) if link else target.symlink_to(stock.absolute())
    given_path = stock if stock.exists() else HERE / "out" / ".." / target
    assert "another folder" in pluto(*PACK, "--firmware", given_path, status=2)[1]
    assert target.read_bytes() == STOCK
    assert list(OUT.iterdir()) == [target]


def test_an_earlier_image_is_kept_unless_it_is_the_same(pluto):
    pluto(*PACK)
    first = (OUT / "pluto.frm").read_bytes()
    pluto(*PACK)
    assert not (OUT / "earlier").exists()
    Path("new.bit").write_bytes(OLD)
    pluto(*PACK)
    assert [path.read_bytes() for path in OUT.glob("earlier/*/pluto.frm")] == [first]
    assert (OUT / "pluto.frm").read_bytes() == STOCK


def replacing(name, node):
    return frm(lambda _, images: images.update({name: node}))


def firmware_for(part):
    return replacing("fpga@1", image(b"fpga", bit_file(part)))


WRONG_FIRMWARE = {
    "boot loader": BOOT,
    "not a firmware image": NEW,
    "zip archive": zipped({"pluto.frm": STOCK}),
    "its own MD5": STOCK[:-33],
    "'ITB M2k": frm(lambda root, _: root.properties.update(magic=b"ITB M2k (ADALM-2000)\0")),
    "give --board antsdr-e200 or": firmware_for("7z020clg400"),
    "'7z035ffg676', which no known board has": firmware_for("7z035ffg676"),
    "'linux_kernel@1' does not match": with_trailer(STOCK[:-33].replace(b"Linux", b"Linus")),
    "unknown kind 'md6'": with_trailer(STOCK[:-33].replace(b"md5", b"md6")),
    "exactly one": replacing("fpga@2", image(b"fpga", OLD)),
    "no data": replacing("ramdisk@1", Node({"data-offset": bytes(4)})),
    "is signed": replacing("ramdisk@1", Node({"data": b""}, {"signature@1": Node()})),
}
WRONG_BITSTREAM = {
    "'7z020clg484', and the firmware for the ADALM-Pluto's": bit_file("7z020clg484"),
    "'7z010clg400', and the firmware for the ADALM-Pluto's": bit_file("7z010clg400"),
    "not a bitstream": NEW[NEW.index(b"\xff" * 32) :],
    "not what its header describes": NEW + b"\n",
    "holds 0 .bit files": zipped({"system.hwh": b""}),
    "holds 2 .bit files": zipped({"a.bit": NEW, "b.bit": OLD}),
    "missed timing": zipped({"system_top_bad_timing.bit": NEW}),
}


@pytest.mark.parametrize("cause", [*WRONG_FIRMWARE, *WRONG_BITSTREAM])
def test_a_foreign_file_is_refused_by_name_and_cause(refusal, cause):
    name = "stock.frm" if cause in WRONG_FIRMWARE else "new.bit"
    line = refusal(name, (WRONG_FIRMWARE | WRONG_BITSTREAM)[cause])
    assert line.startswith(f"fadeloop: {name}: ")
    assert cause in line


def test_a_dfu_a_folder_and_a_missing_file_are_refused(pluto):
    dfu = pluto(*PACK, "--json")[0]["dfu"]
    for path, cause in {dfu: "a .dfu file", "out": "directory", "absent": "No such file"}.items():
        assert cause in pluto(*PACK, "--firmware", path, status=2)[1]


@pytest.mark.slow
def test_sizes_are_held_to_the_flash(pluto, refusal):
    assert "more than" in refusal("new.bit", zipped({"system_top.bit": bytes(33 << 20)}))
    Path("new.bit").write_bytes(NEW)
    assert "more than" in refusal("stock.frm", STOCK + bytes(FLASH_BYTES))

    def of_size(size):
        spare = size - (len(replacing("ramdisk@1", image(b"ramdisk", b""))) - 33)
        return replacing("ramdisk@1", image(b"ramdisk", bytes(spare // 4 * 4)))

    assert "the flash has room" in refusal("stock.frm", of_size(FLASH_BYTES))
    Path("stock.frm").write_bytes(of_size(FLASH_BYTES - 104))
    assert FLASH_BYTES - 8 < pluto(*PACK, "--json")[0]["bytes"] <= FLASH_BYTES


@st.composite
def damaged(draw, data):
    """Cut short, or with a few bytes changed."""
    place = st.integers(0, len(data) - 1)
    if draw(st.booleans()):
        return data[: draw(place)]
    changed = bytearray(data)
    for at, flips in draw(
        st.dictionaries(place, st.integers(1, 255), min_size=1, max_size=4)
    ).items():
        changed[at] ^= flips
    return bytes(changed)


@in_one_folder
@given(damaged(STOCK) | st.binary())
def test_any_damaged_or_random_firmware_is_refused(refusal, data):
    assert refusal("stock.frm", data).startswith("fadeloop: stock.frm: ")


@pytest.mark.parametrize("whole", [NEW, XSA], ids=["bit", "xsa"])
def test_a_bitstream_that_is_cut_anywhere_is_refused(whole):
    for length in range(len(whole)):
        with pytest.raises(InputError):
            find_bitstream("new", whole[:length])


@settings(max_examples=150)
@given(damaged(XSA))
def test_a_damaged_archive_is_refused_or_its_bitstream_is_whole(data):
    try:
        found = find_bitstream("new", data)
    except InputError:
        return
    assert found.data == NEW


@settings(in_one_folder, max_examples=150)
@given(damaged(STOCK[:-33]))
def test_damage_under_a_right_trailer_is_refused_or_gives_a_sound_image(fit):
    Path("stock.frm").write_bytes(with_trailer(fit))
    try:
        packed = repack(Path("stock.frm"), Path("new.bit")).fit
    except InputError:
        return
    images = flat_tree.parse(packed).children["images"].children.values()
    assert NEW in [each.properties["data"] for each in images]


def test_a_tree_that_is_nested_without_end_is_refused():
    root = Node()
    for _ in range(100):
        root = Node({}, {"inner": root})
    with pytest.raises(InputError, match="damaged"):
        flat_tree.parse(flat_tree.flatten(root))


def mkimage(bitstream, algorithm):
    """A FIT in the stock one's shape, by U-Boot's own tool."""

    def node(name, kind, data, more=""):
        Path(f"{kind}.data").write_bytes(data)
        common = f'description = "{kind}"; type = "{kind}"; arch = "arm"; compression = "none";'
        return f'{name} {{ {common} data = /incbin/("{kind}.data"); {more} }};'

    check, noise = f'hash@1 {{ algo = "{algorithm}"; }};', random.Random(1).randbytes
    linux = 'os = "linux"; load = <0x8000>; entry = <0x8000>;'
    Path("stock.its").write_text(f"""/dts-v1/;
    / {{
        description = "For a test"; magic = "{MAGIC}"; #address-cells = <1>;
        images {{
            {node("fdt@1", "flat_dt", noise(501))}
            {node("fpga@1", "fpga", bitstream, f"load = <0xF000000>; {check}")}
            {node("linux_kernel@1", "kernel", noise(4002), linux + check)}
            {node("ramdisk@1", "ramdisk", noise(9003), f'os = "linux"; {check}')}
        }};
        configurations {{
            default = "config@0";
            config@0 {{
                description = "A"; fdt = "fdt@1"; kernel = "linux_kernel@1";
                ramdisk = "ramdisk@1"; fpga = "fpga@1";
            }};
        }};
    }};""")
    run(["mkimage", "-f", "stock.its", "made.itb"], HERE, {"SOURCE_DATE_EPOCH": "1700000000"})
    return Path("made.itb").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "algorithm"), [(0, "md5"), (1, "md5"), (90_002, "md5"), (7, "crc32"), (7, "sha256")]
)
def test_the_image_is_the_one_that_u_boots_tools_would_make(need, pluto, size, algorithm):
    for program in ("mkimage", "dumpimage", "dtc", "dfu-suffix"):
        need(program)
    Path("stock.frm").write_bytes(with_trailer(mkimage(OLD, algorithm)))
    Path("new.bit").write_bytes(new := bit_file(size=size))
    pluto(*PACK)
    packed = (OUT / "pluto.frm").read_bytes()
    Path("ours.itb").write_bytes(packed[:-33])
    assert packed[-33:].decode() == run(["md5sum", "ours.itb"], HERE).split()[0] + "\n"

    mkimage(new, algorithm)
    for reader in (["mkimage", "-l"], ["dtc", "-q", "-I", "dtb", "-O", "dts"]):
        ours, theirs = (run([*reader, name], HERE) for name in ("ours.itb", "made.itb"))
        assert "fpga@1" in ours
        assert ours == theirs
    for position, kind in enumerate(("flat_dt", "fpga", "kernel", "ramdisk")):
        run(["dumpimage", "-T", "flat_dt", "-p", str(position), "-o", "part", "ours.itb"], HERE)
        assert Path("part").read_bytes() == Path(f"{kind}.data").read_bytes()

    assert "0xB673" in run(["dfu-suffix", "-c", "pluto.dfu"], OUT)
    run(["dfu-suffix", "-a", "ours.itb", "-v", "0x0456", "-p", "0xb673"], HERE)
    assert (OUT / "pluto.dfu").read_bytes() == Path("ours.itb").read_bytes()
