"""How far a network-wide sum has to travel: up and down a breadth-first tree from a central agent."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from .._problem import Ints, Sparse


def tree_depth(pairs: Ints) -> int:
    """The centre is estimated as the middle of a long shortest path. Of separate networks, the largest counts."""
    if not len(pairs):
        return 0
    size, (first, second) = int(pairs.max()) + 1, pairs.astype(np.int32).T
    links = Sparse((np.ones(2 * len(pairs)), (np.append(first, second), np.append(second, first))), (size, size))
    path, reached = _longest_path(links, first[0])
    if 2 * reached < size:
        part = csgraph.connected_components(links, directed=False)[1]
        path = _longest_path(links, np.argmax(part == np.bincount(part).argmax()))[0]
    across = _longest_path(links, path[0])[0]
    return min(len(path), len(_longest_path(links, across[len(across) // 2])[0])) - 1


def _longest_path(links: Sparse, root: int | np.integer) -> tuple[list[int], int]:
    """From the farthest agent back to the root; and how many agents the root reaches."""
    order, parent = csgraph.breadth_first_order(links, root)
    path = [order[-1]]
    while path[-1] != root:
        path.append(parent[path[-1]])
    return path, len(order)
