"""A box inside the bounds that holds every feasible point. Convexity on it is all that optimality needs."""

from __future__ import annotations

import numpy as np

from .._problem import (
    Mask,
    Problem,
    Sparse,
    Terms,
    entry_rows,
    nonlinear_rows,
    sum_of_others,
    within_rows,
)
from .intervals import Interval, between, linear_range, snap, total_by
from .terms import argument_box, argument_domain, term_range

_MOST_PASSES = 20
_MOST_WORK = 10_000_000
"""Entries of the matrix, over all passes."""


def tighten(problem: Problem, ignored: Mask) -> Interval:
    """Use the terms' domains, rows of one variable, and then a few passes over all rows."""
    box = Interval(problem.lb, problem.ub)
    for group in problem.terms:
        box = _within_domain(group, box)
    limits = Interval(np.where(ignored, -np.inf, problem.lo), np.where(ignored, np.inf, problem.hi))
    nonlinear = nonlinear_rows(problem)
    single = np.flatnonzero(~nonlinear & (np.diff(problem.matrix.indptr) == 1))
    box = _propagate(problem.matrix[single], limits[single], box)
    if nonlinear.any():
        limits = limits + -_nonlinear_range(problem, box)
    for _ in range(int(np.clip(_MOST_WORK // (problem.matrix.nnz + 1), 2, _MOST_PASSES))):
        before, box = box, _propagate(problem.matrix, limits, box)
        if np.allclose(before.low, box.low, 1e-3, 0) and np.allclose(before.high, box.high, 1e-3, 0):
            break
    return box


def _nonlinear_range(problem: Problem, box: Interval) -> Interval:
    """The range of the sum of each row's terms."""
    total = Interval(np.zeros(problem.n_rows), np.zeros(problem.n_rows))
    for group in problem.terms:
        if (group.rows >= 0).any():
            group = group if group.rows.min() >= 0 else group.take(group.rows >= 0)
            total = total + total_by(group.rows, Interval(*term_range(group, box.low, box.high)), problem.n_rows)
    return total


def _within_domain(group: Terms, box: Interval) -> Interval:
    span = argument_box(group, box.low, box.high)
    domain = argument_domain(group, span)
    if domain is span:
        return box
    lines = np.flatnonzero(((domain.low > span.low) | (domain.high < span.high)).T)
    return _propagate(group.arguments[lines], Interval(domain.low.T.ravel(), domain.high.T.ravel())[lines], box)


def _propagate(matrix: Sparse, limits: Interval, box: Interval) -> Interval:
    """Each variable must make up for what the rest of each of its lines cannot reach."""
    rows, columns = entry_rows(matrix), matrix.indices
    own = box[columns].scaled(matrix.data)
    rest = Interval(*(sum_of_others(rows, ends, matrix.shape[0]) for ends in (own.low, own.high)))
    needed = limits[rows] + -rest
    allowed = between(needed.low / matrix.data, needed.high / matrix.data)
    low, high, real = box.low.copy(), box.high.copy(), matrix.data != 0
    np.maximum.at(low, columns[real], allowed.low[real])
    np.minimum.at(high, columns[real], allowed.high[real])
    # Limits that cross mean an infeasible model, which is for the solve to prove.
    crossed = ~(snap(high - low, np.abs(high) + np.abs(low)) >= 0)
    return box.where(crossed, Interval(np.minimum(low, high), high))


def argument_limits(problem: Problem, ignored: Mask, box: Interval) -> list[Interval]:
    """Each group's arguments over the box, and within the rows that limit just such a sum, like a link's capacity."""
    limits = []
    for group in problem.terms:
        span = linear_range(group.arguments, box.low, box.high)
        ends = within_rows(problem, ignored, group.arguments, span.low, span.high)
        limits.append(Interval(*(each.reshape(-1, group.arity).T for each in ends)))
    return limits
