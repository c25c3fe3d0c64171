"""Deal agents to ranks in equal loads, so that few edges cross."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from .._agents import split
from .._problem import Floats, Ints, Sparse, selection

_MOST_IMBALANCE = 1.03
_EDGES_TO_SPLIT = range(1000, 100_000)
"""Fewer cost too little to be worth a search. With more, scattered agents cost more in waits for memory than the edges
that a good cut saves."""


def partition(edges: Ints, load: Floats, ranks: int) -> Ints:
    """The rank of each agent: as regions are made, or else by the better of two orders, cut into runs."""
    size = len(load)
    if ranks == 1 or not len(edges):
        return _runs(np.arange(size), load, ranks)
    if len(edges) in _EDGES_TO_SPLIT and ranks < size:
        pairs = selection(edges[:, 0], size) + selection(edges[:, 1], size)
        return split(pairs, load.astype(np.intp), ranks, _MOST_IMBALANCE)
    first, second = edges.T
    links = Sparse((np.ones(len(edges), dtype=np.float32), (first, second)), shape=(size, size))

    def crossing(home: Ints) -> int:
        return int(np.count_nonzero(home[first] != home[second]))

    as_given, banded = (_runs(order, load, ranks) for order in (np.arange(size), csgraph.reverse_cuthill_mckee(links)))
    return banded if 2 * crossing(banded) < crossing(as_given) else as_given


def _runs(order: Ints, load: Floats, ranks: int) -> Ints:
    # Narrow numbers stay in the cache while the edges look them up at random.
    home = np.empty(len(order), dtype=np.min_scalar_type(ranks))
    home[order] = (np.cumsum(load[order]) - load[order] / 2) * ranks // load.sum()
    return home
