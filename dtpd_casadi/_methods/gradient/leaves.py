"""Exact local steps.

A leaf is a variable with a quadratic cost of its own that occurs in one local row and nowhere else, such as a
generator's output. Its agent solves for it in closed form together with the multiplier, so it needs no step size.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._agents import Lifted
from ..._flow import Vector, meaningful
from ..._problem import OBJECTIVE, SQUARE, Floats, Ints, Problem, Sparse, dot, entry_rows, selection, sum_by


class LeafData(NamedTuple):
    """For each copy: its leaf adds `coefficient * x` to the row, and `cost * x + curvature * x**2 / 2` to f.

    A copy with no leaf has one that is fixed at 0.
    """

    coefficient: Vector
    cost: Vector
    curvature: Vector
    lb: Vector
    ub: Vector
    preferred: Vector
    """What the leaf would add to its row if the row did not bind."""


def respond(leaf: LeafData, clip: Callable[..., Vector], u: Vector, sigma: Vector, lo: Vector, hi: Vector) -> Vector:
    """The x that minimises the leaf's cost plus `sigma / 2` times the squared distance of its row from the limits."""
    a, target = leaf.coefficient, clip(u + leaf.preferred, lo, hi)
    return clip((sigma * a * (target - u) - leaf.cost) / (leaf.curvature + sigma * a * a), leaf.lb, leaf.ub)


@dataclass(frozen=True, eq=False)
class Leaves:
    variables: Ints
    copies: Ints
    data: LeafData

    def objective(self, values: Floats) -> float:
        return float(dot(values, self.data.cost + self.data.curvature * values / 2)) if len(self.copies) else 0.0

    def hints(self, local: Problem) -> Floats:
        """For each copy, its leaf's price and range, as a guide to the first gain."""
        leaf = self.data
        needed = np.abs(np.where(np.isfinite(local.hi), local.hi, local.lo) / leaf.coefficient)
        span = np.where(leaf.ub - leaf.lb < 1e13, leaf.ub - leaf.lb, needed)
        price = meaningful(np.abs(leaf.cost) + leaf.curvature * span / 2)
        return np.array([price / leaf.coefficient, meaningful(span) * leaf.coefficient])


def _cheapest(cost: Floats, curvature: Floats, lb: Floats, ub: Floats) -> Floats:
    return np.clip(np.where(cost == 0, 0.0, -cost / curvature), lb, ub)


def split_leaves(lifted: Lifted) -> tuple[Lifted, Ints, Leaves]:
    """The lifted problem without its leaves, the variables that stay in it, and the leaves."""
    local, matrix = lifted.local, lifted.local.matrix
    n = local.n_variables
    curvature, eligible = np.zeros(n), np.bincount(matrix.indices, minlength=n) == 1
    for group in local.terms:
        own_square = (group.rows == OBJECTIVE) & (group.weights > 0) & (group.shape is SQUARE)
        eligible[group.arguments.indices[~np.repeat(own_square, group.arity)]] = False
        if own_square.any():
            curvature += sum_by(group.arguments.indices, 2 * group.weights * own_square, n)

    rows, columns = entry_rows(matrix), matrix.indices
    entries = np.flatnonzero(eligible[columns] & (matrix.data != 0))
    i, j = rows[entries], columns[entries]
    preferred = matrix.data[entries] * _cheapest(local.cost[j], curvature[j], local.lb[j], local.ub[j])
    has_company = (np.diff(matrix.indptr)[i] > 1) | (lifted.at_ends(lifted.edge_weights)[i] > 0)
    entries = entries[has_company & np.isfinite(np.clip(preferred, local.lo[i], local.hi[i]))]
    entries = entries[np.diff(rows[entries], prepend=-1) > 0]

    i, j = rows[entries], columns[entries].astype(np.intp)
    data = np.zeros((len(LeafData._fields), lifted.n_copies))
    data[2] = 1.0
    data[:5, i] = matrix.data[entries], local.cost[j], curvature[j], local.lb[j], local.ub[j]
    data[5] = data[0] * _cheapest(*data[1:5])
    stays = np.ones(n, dtype=bool)
    stays[j] = False
    kept, place = np.flatnonzero(stays), np.cumsum(stays) - 1
    terms = []
    for group in local.terms:
        chosen = stays[group.arguments.indices[:: group.arity]]
        if chosen.any():
            taken = group.take(chosen)
            terms.append(replace(taken, arguments=selection(place[taken.arguments.indices], len(kept))))
    rest = replace(
        local,
        cost=local.cost[kept],
        matrix=Sparse(matrix[:, kept]),
        lb=local.lb[kept],
        ub=local.ub[kept],
        start=local.start[kept],
        terms=tuple(terms),
    )
    return replace(lifted, local=rest), kept, Leaves(j, i, LeafData(*data))
