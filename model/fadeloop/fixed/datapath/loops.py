"""Finding feedback."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def loops(items: Sequence[Item], sources: Callable[[Item], Iterable[Item]]) -> dict[Item, int]:
    """A number for each item that depends on itself. Those that feed each other share one."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and only a kernel needs it

    place = {item: index for index, item in enumerate(items)}
    edges = np.array([(place[item], place[x]) for item in items for x in sources(item)], int)
    rows, columns = edges.reshape(-1, 2).T
    matrix = coo_array((np.ones(len(rows)), (rows, columns)), (len(items),) * 2)
    groups = csgraph.connected_components(matrix, connection="strong")[1]
    return {items[row]: int(groups[row]) for row in rows[groups[rows] == groups[columns]]}
