"""Split a problem into agents of about equal size that share few rows."""

from __future__ import annotations

import heapq
from importlib.util import find_spec
from numbers import Real
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from .._errors import DtpdError
from .._problem import Ints, Problem, Sparse, canonical, lengths, multiples
from .agents import Agents
from .incidence import by_owner, is_shared, ties

IMBALANCE = 1.1
"""The largest region over the mean. More room saves shared rows, and leaves one agent more of the work."""
_LONGEST_CLIQUES = (10, 2) * 4
"""For each attempt: METIS sees a row of up to so many variables as pairs, and a longer one as a hub. Neither wins."""
_EFFORT = 200_000
"""Entries, over all attempts."""
_SMOOTHING, _MOST_SMOOTHED = 200, 20_000_000
"""Without METIS: the sweeps of a first attempt, and the most entries over all sweeps."""
_MOST_FOR_METIS = 10_000
"""Regions. METIS fails on some larger numbers."""


def as_agents(problem: Problem, agents: Any) -> Agents:
    """The option `agents`: the agents themselves, their number, or None for one to each variable."""
    if agents is None:
        return Agents(range(problem.n_variables), np.arange(problem.n_variables), declared=False)
    if isinstance(agents, Real) and not isinstance(agents, bool) and agents % 1 == 0 and not agents < 1:
        return regions(problem, int(cast(int, agents)))
    if not isinstance(agents, Agents):
        hint = "" if isinstance(agents, Real) else ", or Agents.from_labels(...) with a label for each variable"
        raise DtpdError(f"The option agents is {agents!r:.60}. Give a whole number of 1 or more{hint}.")
    if len(agents.owner) != problem.n_variables:
        raise DtpdError(f"`agents` has {len(agents.owner)} labels for {problem.n_variables} variables. Give one each.")
    return agents


def regions(problem: Problem, count: int, whole: Agents | None = None, imbalance: float = IMBALANCE) -> Agents:
    """Agents 0 to count - 1, in the order of their first variables. None is empty, and the result is repeatable.

    The agents of `whole` are merged, and never split. No region has more than `imbalance` times the mean number of
    variables, as far as whole agents allow, and only a single such agent can have more than twice the mean.
    """
    unit = np.arange(problem.n_variables) if whole is None else np.unique(whole.owner, return_inverse=True)[1]
    sizes = np.bincount(unit)
    if count > len(sizes):
        raise DtpdError(f"The model has too few free variables for {count:,} agents. Ask for at most {len(sizes):,}.")
    rows, terms = ties(problem)
    terms = canonical(terms[lengths(terms) > 1])  # A term that is cut costs a row for a copy, which its twins share.
    links = by_owner(sp.vstack([rows, terms[np.unique(multiples(terms)[0])]], format="csr"), unit)
    owner = split(links, sizes, count, imbalance)[unit]
    owner = np.argsort(np.argsort(np.unique(owner, return_index=True)[1]))[owner]
    return Agents(range(count), owner, reason="The model is split into parts of about equal size that share few rows.")


def split(rows: Sparse, sizes: Ints, count: int, imbalance: float) -> Ints:
    """The part of each column, whose weight is in `sizes`, so that few rows span parts."""
    mean = sizes.sum() / count
    if count in (1, len(sizes)):
        return np.arange(len(sizes)) % count
    if (is_large := sizes > mean).any():  # each is a region, and the others share out the rest
        part, rest = count - np.cumsum(is_large), rows[rows @ is_large == 0][:, ~is_large]
        part[~is_large] = split(rest, sizes[~is_large], count - int(is_large.sum()), imbalance)
        return part
    least, most = mean / imbalance**3, max(imbalance * mean, np.ceil(mean))
    rows = rows[(np.diff(rows.indptr) > 1) & (rows @ sizes <= most)]  # no split changes whether the others are shared
    attempts = _LONGEST_CLIQUES[: max(1, _EFFORT // (rows.nnz + len(sizes)))]
    firsts = (_first_split(rows, sizes, count, imbalance, longest, seed) for seed, longest in enumerate(attempts))
    splits = (_balanced(part, sizes, count, least, most) for part in firsts)
    return min(splits, key=lambda part: (max(np.bincount(part, sizes).max(), most), is_shared(rows, part).sum()))


def _first_split(rows: Sparse, sizes: Ints, count: int, imbalance: float, longest: int, seed: int) -> Ints:
    length = np.diff(rows.indptr)
    is_short, weighted = length <= longest, Sparse(rows * (1 / (length - 1))[:, None])
    pairs, hubs = sp.triu(rows[is_short].T @ weighted[is_short], 1), 2 * weighted[~is_short]
    graph = sp.block_array([[pairs + pairs.T, hubs.T], [hubs, None]], format="csr")
    weights = np.append(sizes, np.zeros(hubs.shape[0], dtype=np.intp))
    # Some platforms have no METIS, and it complains if it has little choice.
    if not find_spec("pymetis") or count > _MOST_FOR_METIS or 2 * count * sizes.max() > sizes.sum():
        return _bisected(graph, weights, count, seed)[: len(sizes)]
    import pymetis  # slow to load, and most solves do without

    found = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr, graph.indices),
        vweights=weights,
        eweights=np.ceil(100 * graph.data).astype(np.intp),
        recursive=False,
        options=pymetis.Options(seed=seed, ufactor=max(1, int(1000 * (imbalance - 1)))),
    )
    return np.array(found.vertex_part[: len(sizes)], dtype=np.intp)


def _bisected(graph: Sparse, weights: Ints, count: int, seed: int) -> Ints:
    """Recursive spectral bisection, all parts at once. Fiedler's vector is approached by smoothing a banded order."""
    part, span = np.zeros(len(weights), dtype=np.intp), np.full(len(weights), count)
    links = graph.tocoo()
    while span.max() > 1:
        inside = part[links.row] == part[links.col]
        graph = Sparse((links.data[inside], (links.row[inside], links.col[inside])), shape=graph.shape)
        place = np.argsort(csgraph.reverse_cuthill_mckee(graph, True)).astype(float)
        degree = graph.sum(axis=1) + 1e-9
        for _ in range(min(_SMOOTHING * (1 + seed), _MOST_SMOOTHED // (graph.nnz + 1))):
            place += 0.9 * ((graph @ place + 1e-9 * place) / degree - place)
        order, loads = np.lexsort((place, part)), np.bincount(part, weights)
        before = (np.cumsum(weights[order]) - weights[order])[np.argsort(order)] - (np.cumsum(loads) - loads)[part]
        is_upper = before * span >= loads[part] * (span // 2)
        part, span = part + is_upper * (span // 2), np.where(is_upper, span - span // 2, span // 2)
    return part


def _balanced(part: Ints, sizes: Ints, count: int, least: float, most: float) -> Ints:
    """METIS promises no balance. What a region has too much goes to the lightest, largest first."""
    loads, order = np.bincount(part, sizes, count), np.lexsort((-sizes, part))
    filled = np.cumsum(sizes[order]) - (np.cumsum(loads) - loads)[part[order]]
    spare = order[filled > (most if loads.min() >= least else loads.mean())]
    lightest = sorted(zip(loads - np.bincount(part[spare], sizes[spare], count), range(count), strict=True))
    for j in spare[np.argsort(-sizes[spare], kind="stable")]:
        load, part[j] = lightest[0]
        heapq.heapreplace(lightest, (load + sizes[j], int(part[j])))
    return part
