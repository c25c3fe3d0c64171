"""A convex term of one argument with breakpoints becomes a sum over segments.

The argument is one breakpoint, plus the segments to its right, less those to its left. Each segment is a bounded
variable that costs what its branch adds. Convexity makes the near segments fill first, so nothing is lost.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._convexity import read, term_curvature
from .._problem import SQUARE, Floats, Ints, Mask, Problem, Sparse, Terms, best_of_each, form_range, selection, sum_by
from .._rewriting import (
    Constants,
    Domains,
    Draft,
    Limits,
    Pieces,
    Point,
    Reduction,
    coefficients,
    detached,
    first_variables,
    has_breakpoints,
    reduced_costs,
    senses,
    settle,
    some,
)

MARGIN = 1e-2
"""A new bound that repeats the user's would take its multiplier, so it stands off by this share where it can."""


class Segments(NamedTuple):
    """For each piece: on it, the argument is `origin + direction * x[variable]`."""

    pieces: Pieces
    variables: Ints
    origin: Floats
    direction: Floats
    outermost: Mask

    def at(self, x: Floats, y: Floats) -> Point:
        """The segments, and the multipliers of the rows that add them up, at a point of the old problem."""
        pieces, group = self.pieces, self.pieces.group
        u = np.clip(group.arguments_at(x)[pieces.term, 0], pieces.low, pieces.high)
        nearest = best_of_each(pieces.term, np.abs(u - group.arguments_at(x)[pieces.term, 0]))
        slopes = (pieces.evaluate(u, 1) * np.append(y, 1.0)[group.rows[pieces.term]])[nearest]
        return self.direction * (u - self.origin), np.where(np.isfinite(slopes), slopes, 0.0)


def rewritable(problem: Problem, protected: Mask) -> dict[int, tuple[Pieces, Mask]]:
    """For each group with breakpoints, by its number: its pieces, and the terms that they can stand for."""
    numbers = [k for k, group in enumerate(problem.terms) if has_breakpoints(group)]
    if not numbers:
        return {}
    domains, sense, found = Domains.of(problem, protected), senses(problem), {}
    for k in numbers:
        group = problem.terms[k]
        low, high = (ends[:, 0] for ends in domains.within(k, *form_range(group.arguments, domains.lb, domains.ub)))
        pieces = Pieces.of(group, low, high).with_defined_ends()
        convex, concave = term_curvature(detached(group), low, high)
        fits = np.where(sense[group.rows] > 0, convex, concave & (sense[group.rows] < 0))
        joint = np.diff(pieces.term, prepend=-1) == 0
        defined = np.isfinite(pieces.evaluate(pieces.low, 0) + np.roll(pieces.evaluate(pieces.high, 0), 1))
        fits &= sum_by(pieces.term, joint & ~defined, len(group)) == 0
        found[k] = pieces, pieces.continuous & (fits | (pieces.counts == 1)) & (low <= high)
    return found


def split_into_segments(problem: Problem, protected: Mask) -> Reduction | None:
    found = rewritable(problem, protected)
    if not any(chosen.any() for _, chosen in found.values()):
        return None
    draft, made, sense = Draft(problem), [], senses(problem)
    draft.terms += [group for k, group in enumerate(problem.terms) if k not in found]
    for pieces, chosen in found.values():
        draft.terms += some(pieces.group, ~chosen)
        whole = pieces.of_terms(chosen & (pieces.counts == 1))
        for at, terms in whole.by_branch():
            settle(draft, replace(pieces.group.take(whole.term[at]), shape=terms.shape))
        cut = pieces.of_terms(chosen & (pieces.counts > 1))
        if len(cut.term):
            made.append(_add_segments(draft, cut, sense[pieces.group.rows[cut.term]]))
    if not made:
        return Reduction.in_place(draft.problem())

    def extend(x: Floats, y: Floats) -> Point:
        values, multipliers = zip(*(segments.at(x, y) for segments in made), strict=True)
        return np.concatenate(values), np.concatenate(multipliers)

    reduction, limits = draft.reduction(extend), Limits.of(problem, protected)

    def invert(x: Floats, y: Floats, cost_weight: float) -> Point:
        """Pressure on the far end of an outermost segment belongs to the user's limit that stands there."""
        old_x, old_y = x[: problem.n_variables], y[: problem.n_rows]
        if not len(limits.rows):
            return old_x, old_y
        reduced, pressure = reduced_costs(reduction.problem, x, y, cost_weight), np.zeros(len(old_x))
        for pieces, variables, _, direction, outermost in made:
            ends = np.where(outermost, np.minimum(reduced[variables], 0.0) * direction, 0.0)
            pressure += pieces.group.arguments.T @ sum_by(pieces.term, ends, len(pieces.group))
        return old_x, limits.claim(old_x, old_y, pressure, 1.0)

    return replace(reduction, invert=invert)


def _add_segments(draft: Draft, pieces: Pieces, sense: Floats) -> Segments:
    group, term = pieces.group, pieces.term
    first, last = np.diff(term, prepend=-1) != 0, np.diff(term, append=-1) != 0
    # The breakpoint nearest to 0 keeps the segments no larger than the argument.
    anchors = best_of_each(term, first, np.abs(pieces.low))
    place = np.cumsum(first) - 1
    right = np.arange(len(term)) >= anchors[place]
    origin, direction = np.where(right, pieces.low, pieces.high), np.where(right, 1.0, -1.0)
    outermost = np.where(right, last, first)

    length = _lengths(pieces, sense, origin, direction, outermost)
    variables = draft.add_variables(np.zeros(len(term)), length, first_variables(group)[term])
    rows = draft.add_rows(origin[anchors], origin[anchors], group.rows[term[anchors]])
    draft.add_forms(rows, group.arguments[term[anchors]])
    draft.add_entries(rows[place], variables, -direction)
    at_origin = pieces.evaluate(origin, 0)
    draft.add_constants(group.rows[term[anchors]], at_origin[anchors])
    for at, terms in pieces.by_branch():
        terms = replace(terms, rows=group.rows[term[at]], arguments=selection(variables[at], draft.n_variables))
        _add_increments(draft, terms, origin[at], direction[at])
    return Segments(pieces, variables, origin, direction, outermost)


def _lengths(pieces: Pieces, sense: Floats, origin: Floats, direction: Floats, outermost: Mask) -> Floats:
    """An outermost segment goes on past the argument's range for as long as its branch stays convex."""
    length = pieces.high - pieces.low
    for at, terms in pieces.by_branch():
        terms, pending = replace(terms, weights=terms.weights * sense[at]), outermost[at]
        for longer in (np.inf, length[at] + MARGIN * (length[at] + np.abs(origin[at]))):
            if pending.any():
                far = origin[at] + direction[at] * longer
                fits = pending & term_curvature(terms, np.minimum(origin[at], far), np.maximum(origin[at], far))[0]
                length[at], pending = np.where(fits, longer, length[at]), pending & ~fits
    return length


def _add_increments(draft: Draft, terms: Terms, origin: Floats, direction: Floats) -> None:
    """Add `branch(origin + direction * s) - branch(origin)`, where s is the terms' argument."""
    forms: Sparse = terms.arguments
    if read(terms.shape).degree <= 2:
        square, slope, _ = coefficients(terms, origin)
        draft.add_forms(terms.rows, forms, terms.weights * slope * direction)
        squares = Terms(SQUARE, forms, np.empty((len(terms), 0)), terms.weights * square, terms.rows)
        draft.terms += some(squares, square != 0)
        return
    constants, s = Constants(len(terms)), ca.SX.sym("u")
    argument = constants.column(origin) + constants.column(direction) * s
    draft.terms.append(constants.reshape(terms, s, terms.shape(argument, constants.table(terms.parameters))))
    draft.add_constants(terms.rows, -terms.weights * terms.evaluate(origin[:, None])[0])
