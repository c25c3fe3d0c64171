"""A Euclidean norm `|u|` has a kink at 0. It becomes `(|u|**2 / r + r) / 2`, which is least at r = |u|."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._convexity import read
from .._problem import Floats, Mask, Problem, Terms, assemble, make_shape, sum_by
from .._rewriting import (
    LARGEST_BLOCK,
    Domains,
    Point,
    Ratios,
    Reduction,
    Squares,
    add_tangents,
    complete_squares,
    first_variables,
    lines_of,
    senses,
    some,
    with_value,
)

_OFF_CENTRE = 4.0, 1.001
"""In a row without and with a multiplier, r starts at this multiple of |u|. At |u| its slope is mere rounding, and the
agents would take its scale from that."""


class _Norm(NamedTuple):
    """A shape is `rest + factor * sqrt(inside)`, and the rest is linear."""

    inside: ca.SX
    factor: ca.SX
    rest: ca.SX


def has_norms(group: Terms) -> bool:
    return group.arity <= LARGEST_BLOCK and _read_norm(group.shape) is not None


@lru_cache(maxsize=1024)
def _read_norm(shape: ca.Function) -> _Norm | None:
    body = read(shape)
    roots = [k for k in body.varying({ca.OP_POW}) if body.is_power(k, 0.5)]
    if len(roots) != 1 or body.degrees[inside := body.nodes[roots[0]].children[0]] != 2:
        return None
    t = ca.SX.sym("t")
    outer = body.symbols_with({roots[0]: t})[-1]
    if read(make_shape(ca.vertcat(body.u, t), body.p, outer)).degree != 1:
        return None
    return _Norm(body.symbols[inside], ca.jacobian(outer, t), ca.substitute(outer, t, ca.SX(0)))


def lift_norms(problem: Problem, protected: Mask) -> Reduction | None:
    """Only a norm that can be 0 has a kink. The others stay."""
    if not any(map(has_norms, problem.terms)):
        return None
    draft, domains, sense, lifted = Ratios(problem), Domains.of(problem, protected), senses(problem), []
    for group in problem.terms:
        if not has_norms(group) or not sense[group.rows].any():
            draft.terms.append(group)
            continue
        inside, factor, rest = (with_value(group, part) for part in _read_norm(group.shape) or ())
        squares, weights = _term_squares(inside), group.weights * factor.evaluate(np.zeros(factor.arity))[0]
        low, high = squares.bases.shifted(domains.stated_range(squares.bases.forms))
        unfit = (squares.weights < 0) | (low > 0) | (high < 0)
        chosen = (squares.remainder == 0) & (sense[group.rows] * weights > 0)
        chosen &= sum_by(squares.owner, unfit, len(group)) == 0
        draft.terms += some(group, ~chosen)
        if chosen.any():
            radii, count = np.zeros(len(group), dtype=np.intp), np.count_nonzero(chosen)
            radii[chosen] = draft.add_variables(np.zeros(count), np.full(count, np.inf), first_variables(group)[chosen])
            draft.add_entries(group.rows[chosen], radii[chosen], weights[chosen] / 2)
            draft.add_ratios(squares, ~unfit, radii, chosen * weights / 2, group.rows)
            add_tangents(draft, replace(rest, weights=group.weights).take(chosen))
            lifted.append((radii[chosen], inside.take(chosen)))
    if not lifted:
        return None
    new = draft.problem()

    def forward(x: Floats, y: Floats) -> Point:
        longer = draft.defined_at(x)
        for radii, inside in lifted:
            factor = np.append(np.where(y == 0, *_OFF_CENTRE), 1.0)[inside.rows]
            longer[radii] = factor * np.sqrt(np.maximum(inside.evaluate(inside.arguments_at(x))[0], 0.0))
        return longer, draft.balanced(new, longer, y)

    return draft.extension(new, forward)


def _term_squares(group: Terms) -> Squares:
    """Each of some quadratic terms, weight aside."""
    values, slopes, entries = group.evaluate(np.zeros(group.arity), 2)
    lines = lines_of(group)
    first, second = (lines[:, positions].ravel() for positions in group.hessian_pattern)
    hessian = assemble(first, second, entries.ravel(), (lines.size, lines.size))
    return complete_squares(hessian, slopes.ravel(), values, lines.ravel() // group.arity, group.arguments)
