"""A maximum inside a term gives way to a variable that lies above each of its operands; a minimum, below.

That is exact where the term, in its row, gets no better as the variable moves away from them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .._convexity import Expression, reached, read, term_curvature, term_range
from .._problem import Floats, Ints, Mask, Problem, Terms, form_range, make_shape, selection, widened
from .._rewriting import (
    Draft,
    Limits,
    Point,
    Reduction,
    closed_domain,
    first_variables,
    lines_of,
    on_own_variables,
    senses,
    settle,
    some,
    with_value,
)
from .extremes import as_extremes
from .segments import MARGIN

Box = tuple[Floats, Floats]
_KINKS = ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN


@dataclass(frozen=True, eq=False)
class Kink:
    """One outermost maximum (`sign` is 1) or minimum (-1) of a shape, for all the terms of a group."""

    value: Terms
    sign: float
    operands: list[tuple[Terms, Mask]]
    """Each operand, times `sign`, and the terms in which it can win."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The shape is `outer(arguments, kinks)`. The bounds of the kinks' variables are terms by kinks."""

    group: Terms
    outer: ca.Function
    kinks: list[Kink]
    lb: Floats
    ub: Floats
    chosen: Mask


def add_epigraphs(problem: Problem, protected: Mask) -> Reduction | None:
    if all(read(group.shape).is_smooth for group in problem.terms):
        return None
    limits, sense = Limits.of(problem, protected), senses(problem)
    draft, plans = Draft(problem), []
    for group in problem.terms:
        left = np.ones(len(group), dtype=bool)
        if not read(group.shape).is_smooth and sense[group.rows].any():
            for members, part in as_extremes(group):
                plan = _plan(part, sense[part.rows], (limits.lb, limits.ub))
                if plan is not None and plan.chosen.any():
                    left[members[plan.chosen]] = False
                    plans.append(plan)
        draft.terms += some(group, left)
    for plan in plans:
        _carry_out(draft, plan)

    def extend(x: Floats, _: Floats) -> Point:
        values = [
            kink.value.evaluate(kink.value.arguments_at(x))[0][plan.chosen] for plan in plans for kink in plan.kinks
        ]
        return np.concatenate(values), np.zeros(draft.n_rows - problem.n_rows)

    return draft.reduction(extend) if plans else None


def _plan(group: Terms, sense: Floats, box: Box) -> Plan | None:
    body = read(group.shape)
    every = set(body.varying(_KINKS))
    outside = reached(body.nodes, len(body.nodes) - 1, lambda k: () if k in every else body.nodes[k].children)
    nodes = [node for node in outside if node in every]
    t = ca.SX.sym("t", len(nodes))
    value = body.symbols_with({node: t[k] for k, node in enumerate(nodes)})[-1]
    outer = make_shape(ca.vertcat(body.u, t), body.p, value)
    if not nodes or not read(outer).is_smooth:
        return None

    kinks, pending = [_kink(group, body, node, box) for node in nodes], sense != 0
    for operand, can_win in (each for kink in kinks for each in kink.operands):
        if read(operand.shape).degree > 1:
            pending &= ~can_win | term_curvature(operand, *box)[0]
    chosen, (lb, ub) = np.zeros(len(group), dtype=bool), np.zeros((2, len(group), len(kinks)))
    least, most = _outer_domain(group, outer)
    for k, kink in enumerate(kinks):
        # The variable must not make a term defined where the kink's own value leaves it undefined.
        edge = (least if kink.sign > 0 else most)[:, k]
        if np.isfinite(edge).any():
            pending &= kink.sign * (term_range(kink.value, *box)[kink.sign < 0] - edge) >= 0
    for low, high in _ever_tighter_bounds(kinks, box):
        fits = pending & _is_exact(group, outer, kinks, sense, box, (np.maximum(low, least), np.minimum(high, most)))
        lb[fits], ub[fits], chosen, pending = low[fits], high[fits], chosen | fits, pending & ~fits
        if not pending.any():
            break
    return Plan(group, outer, kinks, lb, ub, chosen)


def _outer_domain(group: Terms, outer: ca.Function) -> Box:
    """Terms by kinks."""
    terms = on_own_variables(outer, group.parameters, group.weights)
    far = np.full(terms.arguments.shape[1], np.inf)
    least, most = closed_domain(terms, -far, far)
    return least[:, group.arity :], most[:, group.arity :]


def _kink(group: Terms, body: Expression, node: int, box: Box) -> Kink:
    nodes, symbols = body.nodes, body.symbols
    sign, nested = (-1.0, ca.OP_FMIN) if nodes[node].op == ca.OP_FMIN else (1.0, ca.OP_FMAX)
    found, always = [], np.ones(len(group), dtype=bool)
    for leaf in reached(nodes, node, lambda k: nodes[k].children if nodes[k].op == nested else ()):
        if nodes[leaf].op == ca.OP_FABS and sign > 0:
            (inner,) = nodes[leaf].children
            for half in (with_value(group, side * symbols[inner]) for side in (1, -1)):
                # The concave half of abs(x**2 + y) is no obstacle where it is never the larger.
                found.append((half, always if body.degrees[inner] <= 1 else ~(term_range(half, *box)[1] <= 0)))
            found[-1] = found[-1][0], found[-1][1] | ~found[-2][1]
        elif nodes[leaf].op != nested:
            found.append((with_value(group, sign * symbols[leaf]), always))
    return Kink(with_value(group, symbols[node]), sign, found)


def _ever_tighter_bounds(kinks: list[Kink], box: Box) -> Iterator[Box]:
    """None; the kinks' own ranges; their ranges over the box, with a margin."""

    def ranges(lb: Floats, ub: Floats) -> Box:
        low, high = zip(*(term_range(kink.value, lb, ub) for kink in kinks), strict=True)
        return np.column_stack(low), np.column_stack(high)

    far = np.full((len(kinks[0].value), len(kinks)), np.inf)
    yield -far, far
    least, most = ranges(np.full_like(box[0], -np.inf), np.full_like(box[0], np.inf))
    yield least, most
    low, high = ranges(*box)
    yield np.maximum(least, low - MARGIN * np.abs(low)), np.minimum(most, high + MARGIN * np.abs(high))


def _is_exact(group: Terms, outer: ca.Function, kinks: list[Kink], sense: Floats, box: Box, bounds: Box) -> Mask:
    """Whether the outer function is convex in its row, and presses each variable towards its operands."""
    arguments = (ends.reshape(len(group), -1) for ends in form_range(group.arguments, *box))
    low, high = (np.hstack(both).ravel() for both in zip(arguments, bounds, strict=True))
    weights, body = sense * group.weights, read(outer)
    exact = term_curvature(on_own_variables(outer, group.parameters, weights), low, high)[0]
    slopes = ca.vertsplit(ca.cse(ca.densify(ca.gradient(body.symbols[-1], body.u))))[group.arity :]
    distinct = {(slope.element_hash(), kink.sign): slope for slope, kink in zip(slopes, kinks, strict=True)}
    for (_, sign), slope in distinct.items():
        if exact.any():
            terms = on_own_variables(make_shape(body.u, body.p, slope), group.parameters, sign * weights)
            exact = exact & (term_range(terms, low, high)[0] >= 0)
    return exact


def _carry_out(draft: Draft, plan: Plan) -> None:
    group, variables = plan.group.take(plan.chosen), []
    for k, kink in enumerate(plan.kinks):
        t = draft.add_variables(
            plan.lb[plan.chosen, k], plan.ub[plan.chosen, k], first_variables(kink.value)[plan.chosen]
        )
        variables.append(t)
        for operand, can_win in kink.operands:
            for part in some(operand, plan.chosen & can_win):
                rows = draft.add_rows(-np.inf, 0.0, part.rows)
                draft.add_entries(rows, t[can_win[plan.chosen]], -kink.sign)
                settle(draft, replace(part, rows=rows))
    new: Ints = np.column_stack(variables)
    forms = sp.vstack([widened(group.arguments, draft.n_variables), selection(new.ravel(), draft.n_variables)]).tocsr()
    lines = np.hstack((lines_of(group), lines_of(group).size + np.arange(new.size).reshape(new.shape)))
    whole = replace(group, shape=plan.outer, arguments=forms[lines.ravel()])
    settle(draft, with_value(whole, read(plan.outer).symbols[-1], group.weights))
