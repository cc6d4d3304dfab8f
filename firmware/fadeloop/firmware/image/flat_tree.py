"""Flattened device trees, the container of a U-Boot FIT image."""

import struct
from dataclasses import dataclass, field

from fadeloop.errors import InputError

MAGIC = bytes.fromhex("d00dfeed")

_HEADER = struct.Struct(">4s9I")
_VERSION, _OLDEST_READER = 17, 16
_BEGIN_NODE, _END_NODE, _PROPERTY, _NOTHING, _END = 1, 2, 3, 4, 9
_NO_RESERVATIONS = bytes(16)
_DEEPEST, _LONGEST_NAME, _MOST_TOKENS = 16, 256, 100_000


@dataclass
class Node:
    properties: dict[str, bytes] = field(default_factory=dict)
    children: dict[str, "Node"] = field(default_factory=dict)

    def text(self, name: str) -> str:
        """A string property, which is empty if there is none."""
        return self.properties.get(name, b"").removesuffix(b"\0").decode("latin-1")


def parse(blob: bytes) -> Node:
    """The root of a tree that fills `blob` and reserves no memory, as a FIT does."""
    if len(blob) < _HEADER.size or not blob.startswith(MAGIC):
        raise _damaged("it has no header")
    _, size, nodes_at, names_at, reserved_at, version, oldest, _, names_size, nodes_size = (
        _HEADER.unpack_from(blob)
    )
    if not oldest <= _VERSION <= version:
        raise _damaged(f"its version is {version}, not {_VERSION}")
    if size != len(blob) or max(nodes_at + nodes_size, names_at + names_size) > size:
        raise _damaged(f"its header does not describe its {len(blob):,} bytes")
    if not blob.startswith(_NO_RESERVATIONS, reserved_at):
        raise _damaged("it reserves memory")

    nodes, names = _Cursor(blob[nodes_at : nodes_at + nodes_size]), blob[names_at:][:names_size]
    outside = Node()
    path = [outside]
    for _ in range(_MOST_TOKENS):
        token, node = nodes.word(), path[-1]
        if token == _BEGIN_NODE and len(path) <= _DEEPEST:
            path.append(Node())
            _add(node.children, nodes.name(), path[-1])
        elif token == _PROPERTY and node is not outside:
            length, name_at = nodes.word(), nodes.word()
            _add(node.properties, _name(names, name_at), nodes.take(length))
        elif token == _END_NODE and node is not outside:
            path.pop()
        elif token == _END and node is outside and list(node.children) == [""]:
            return node.children[""]
        elif token != _NOTHING:
            raise _damaged("its nodes are out of order")
    raise _damaged("it has too many nodes")


def flatten(root: Node) -> bytes:
    nodes, names = bytearray(), bytearray()
    offsets: dict[str, int] = {}

    def put(*words: int, data: bytes = b"") -> None:
        nodes.extend(struct.pack(f">{len(words)}I", *words) + data + bytes(-len(data) % 4))

    def put_node(name: str, node: Node) -> None:
        put(_BEGIN_NODE, data=_terminated(name))
        for key, value in node.properties.items():
            if key not in offsets:
                offsets[key] = len(names)
                names.extend(_terminated(key))
            put(_PROPERTY, len(value), offsets[key], data=value)
        for child in node.children.items():
            put_node(*child)
        put(_END_NODE)

    put_node("", root)
    put(_END)
    nodes_at = _HEADER.size + len(_NO_RESERVATIONS)
    names_at = nodes_at + len(nodes)
    layout = names_at + len(names), nodes_at, names_at, _HEADER.size
    header = _HEADER.pack(MAGIC, *layout, _VERSION, _OLDEST_READER, 0, len(names), len(nodes))
    return header + _NO_RESERVATIONS + nodes + names


class _Cursor:
    """Reads items that each begin on a word."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, length: int) -> bytes:
        item = self._data[self._at : self._at + length]
        if len(item) < length:
            raise _damaged("its nodes stop short")
        self._at += length + -length % 4
        return item

    def word(self) -> int:
        return int.from_bytes(self.take(4))

    def name(self) -> str:
        name = _name(self._data, self._at)
        self.take(len(name) + 1)
        return name


def _name(data: bytes, start: int) -> str:
    end = data.find(b"\0", start, start + _LONGEST_NAME)
    if end < 0:
        raise _damaged("a name has no end")
    return data[start:end].decode("latin-1")


def _terminated(name: str) -> bytes:
    return name.encode("latin-1") + b"\0"


def _add(members: dict, name: str, value: object) -> None:
    if name in members:
        raise _damaged(f"it has {name!r} twice")
    members[name] = value


def _damaged(reason: str) -> InputError:
    return InputError(f"the image tree is damaged: {reason}")
