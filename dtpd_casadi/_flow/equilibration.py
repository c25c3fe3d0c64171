"""Diagonal equilibration: how far each variable, edge and multiplier copy is expected to move.

Each pass is one exchange between neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._agents import Lifted
from .._problem import Floats, Sparse, entry_rows, significant, sum_by
from .._processes import Transport

_PASSES_PER_SUM = 20
_MOST_SUMS = 10
"""Together these bound the set-up rounds. Fewer would leave long chains of rows unbalanced."""
_OVER_RELAXATION = 1.6
"""Nearer 2, scales cross long chains sooner, and ring for longer on short ones."""


class Scales(NamedTuple):
    """Positive lengths. `y` includes the ghosts."""

    x: Floats
    z: Floats
    y: Floats


def needs_balancing(jacobian: Sparse) -> bool:
    return bool(np.any(np.abs(jacobian.data) != 1))


def plain_scales(lifted: Lifted) -> Scales:
    return Scales(np.ones(lifted.local.n_variables), lifted.edge_weights, np.ones(lifted.n_copies + lifted.n_ghosts))


def balanced_scales(lifted: Lifted, jacobian: Sparse, transport: Transport, passes: int | None = None) -> Scales:
    """Balance geometric means, which undoes any choice of units.

    This is least squares on the logarithms, by successive over-relaxation. An edge is a column with two entries of 1.
    """
    usable, (first, second) = significant(jacobian, lifted.at_ends(lifted.edge_weights) == 0), lifted.edges.T
    rows, columns, sizes = entry_rows(jacobian)[usable], jacobian.indices[usable].astype(np.intp), jacobian.data[usable]
    n, m = lifted.local.n_variables, lifted.n_copies
    in_column, degree = np.bincount(columns, minlength=n), lifted.at_ends(np.ones(len(first)))
    # A variable in one row can match any scale of that row, so it would only slow the others' agreement.
    telling = (in_column[columns] > 1).astype(float)
    in_row = np.maximum(sum_by(rows, telling, m) + degree, 1)
    logs, x, z, y = np.log(sizes), np.zeros(n), np.zeros(len(first)), np.zeros(m + lifted.n_ghosts)
    # An over-relaxed first pass would shift all rows' scales one way and all variables' the other, far from 1.
    reach = 1.0
    for _ in range(_MOST_SUMS):
        for _ in range(passes or _PASSES_PER_SUM):
            x -= reach * sum_by(columns, logs + y[rows] + x[columns], n) / np.maximum(in_column, 1)
            z -= reach * (z + (y[first] + y[second]) / 2)
            off = sum_by(rows, telling * (logs + y[rows] + x[columns]), m) + lifted.at_ends(z) + degree * y[:m]
            y, reach = transport.exchange(y[:m] - reach * off / in_row), 1.0 if passes else _OVER_RELAXATION
        transport.setup_rounds += passes or _PASSES_PER_SUM
        if passes or not transport.total(np.array([float(np.any(np.abs(off) > 0.01 * in_row))]))[0]:
            break
    x, y = np.exp(x), np.exp(y)
    return Scales(x, lifted.edge_weights / np.sqrt(y[lifted.edges].prod(axis=1)), y)
