"""An equality that defines a variable by a kink, as `cost == abs(x)` does, becomes `cost >= abs(x)`.

That loses nothing if the variable can always fall back to its definition: no other row, term or bound stops it, and
the cost does not rise. The way back makes that fall.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._convexity import read, term_range
from .._problem import Floats, Ints, Mask, Problem, best_of_each, divided, entry_rows, nonlinear_variables, sum_by
from .._rewriting import Limits, Parts, Point, Reduction, is_restricted, senses, with_value
from .norms import has_norms

_DEEPEST_SUM = 8
_MOST_ATTEMPTS = 4


class Level(NamedTuple):
    """Entries of the matrix, each a variable in the row that defines it, and the ways that it is free to move."""

    entries: Ints
    may_fall: Mask
    may_rise: Mask


def relax_definitions(problem: Problem, protected: Mask) -> Reduction | None:
    kinked = np.zeros(problem.n_rows + 1, dtype=bool)
    for group in problem.terms:
        kinked[group.rows] |= not read(group.shape).is_smooth or has_norms(group)
    eligible = (problem.lo == problem.hi) & ~protected
    if not (kinked[:-1] & eligible).any() or not problem.matrix.nnz:
        return None
    limits, rows = Limits.of(problem, protected), entry_rows(problem.matrix)
    eligible[limits.rows] = False
    for _ in range(_MOST_ATTEMPTS):
        levels = _needed(problem, _levels(problem, protected, limits, eligible), kinked[:-1])
        stopped = _stopped_by_bounds(problem, limits, levels)
        if not len(stopped):
            return _relaxed(problem, levels) if levels else None
        eligible[rows[stopped]] = False
    return None


def _levels(problem: Problem, protected: Mask, limits: Limits, eligible: Mask) -> list[Level]:
    """From the top down: relaxing `total == sum(cost)` frees each cost to fall."""
    rows, columns, a = entry_rows(problem.matrix), problem.matrix.indices, problem.matrix.data
    has_lo, has_hi = np.isfinite(problem.lo) | protected, np.isfinite(problem.hi) | protected
    has_lo[limits.rows] = has_hi[limits.rows] = False
    held_up, held_down = _held_by_cost_and_terms(problem, protected, limits)
    entries = np.arange(len(a))
    floor_is_idle, ceiling_is_idle = _idle_bounds(problem, limits, (limits.lb, limits.ub), entries)[:2]
    levels, undecided = [], eligible.copy()
    for _ in range(_DEEPEST_SUM):
        stops_fall = np.where(a > 0, has_lo[rows], has_hi[rows])
        stops_rise = np.where(a > 0, has_hi[rows], has_lo[rows])
        falls = (~held_up & (sum_by(columns, stops_fall, len(held_up)) == 1))[columns]
        rises = (~held_down & (sum_by(columns, stops_rise, len(held_up)) == 1))[columns]
        # A bound that is not idle yet may prove so from the definitions below, which is checked later.
        sure_falls, sure_rises = falls & floor_is_idle, rises & ceiling_is_idle
        both = falls & rises
        falls, rises = np.where(both & sure_rises, sure_falls, falls), np.where(both, sure_rises, rises)
        found = entries[undecided[rows] & (falls | rises)]
        if not len(found):
            break
        sure = (sure_falls | sure_rises)[found]
        found = found[best_of_each(rows[found], ~sure, both[found], problem.cost[columns[found]] == 0)]
        levels.append(Level(found, falls[found], rises[found]))
        undecided[rows[found]] = False
        has_lo[rows[found]], has_hi[rows[found]] = _limits_kept(levels[-1], a[found])
    return levels


def _limits_kept(level: Level, a: Floats) -> tuple[Mask, Mask]:
    return ~np.where(a > 0, level.may_rise, level.may_fall), ~np.where(a > 0, level.may_fall, level.may_rise)


def _held_by_cost_and_terms(problem: Problem, protected: Mask, limits: Limits) -> tuple[Mask, Mask]:
    """The variables for which a fall, and a rise, may do harm outside the matrix."""
    held_up, held_down = problem.cost < 0, problem.cost > 0
    sense = senses(problem) * np.append(~protected, True)
    for group in problem.terms:
        forms, body = group.arguments, read(group.shape)
        low, high = np.full((2, forms.shape[0]), [[-np.inf], [np.inf]])
        if group.arity == 1 and body.is_smooth and not is_restricted(group):
            slope = with_value(group, ca.gradient(body.symbols[-1], body.u), group.weights * sense[group.rows])
            low, high = term_range(slope, limits.lb, limits.ub)
            low, high = (np.where(sense[group.rows] == 0, np.nan, ends) for ends in (low, high))
        low, high = divided(low[entry_rows(forms)], high[entry_rows(forms)], forms.data)
        held_up[forms.indices[~(low >= 0)]] = True
        held_down[forms.indices[~(high <= 0)]] = True
    return held_up, held_down


def _idle_bounds(
    problem: Problem, limits: Limits, box: tuple[Floats, Floats], entries: Ints
) -> tuple[Mask, Mask, Floats, Floats]:
    """Whether each entry's row keeps its variable above its lower and below its upper limit, and in what range."""
    matrix = problem.matrix
    rows, columns, a = entry_rows(matrix)[entries], matrix.indices[entries], matrix.data[entries]
    low, high = Parts.of(problem, *box, np.bincount(rows, minlength=problem.n_rows) > 0).others(entries)
    level = problem.hi[rows]
    floor, ceiling = level - a * limits.lb[columns], level - a * limits.ub[columns]
    return (
        np.where(a > 0, high.at_most(floor), low.at_least(floor)),
        np.where(a > 0, low.at_least(ceiling), high.at_most(ceiling)),
        *divided(level - high.value, level - low.value, a),
    )


def _needed(problem: Problem, levels: list[Level], kinked: Mask) -> list[Level]:
    """From the bottom up: the rows with a kink, and those that their variables feed."""
    rows, columns = entry_rows(problem.matrix), problem.matrix.indices
    wanted, needed = kinked.copy(), []
    for level in reversed(levels):
        chosen = wanted[rows[level.entries]]
        if chosen.any():
            needed.append(Level(*(field[chosen] for field in level)))  # type: ignore[arg-type]
            wanted[rows[np.isin(columns, columns[needed[-1].entries])]] = True
    return needed


def _stopped_by_bounds(problem: Problem, limits: Limits, levels: list[Level]) -> Ints:
    """The entries whose variable may meet its own bound on the way back to its definition."""
    lb, ub, stopped = limits.lb.copy(), limits.ub.copy(), [np.empty(0, dtype=np.intp)]
    for entries, may_fall, may_rise in levels:
        floor_is_idle, ceiling_is_idle, low, high = _idle_bounds(problem, limits, (lb, ub), entries)
        stopped.append(entries[(may_fall & ~floor_is_idle) | (may_rise & ~ceiling_is_idle)])
        columns = problem.matrix.indices[entries]
        lb[columns], ub[columns] = np.fmax(lb[columns], low), np.fmin(ub[columns], high)
    return np.concatenate(stopped)


def _relaxed(problem: Problem, levels: list[Level]) -> Reduction:
    rows, columns, a = entry_rows(problem.matrix), problem.matrix.indices, problem.matrix.data
    lo, hi, lb, ub = problem.lo.copy(), problem.hi.copy(), problem.lb.copy(), problem.ub.copy()
    linear = ~nonlinear_variables(problem)
    for level in levels:
        keeps_lo, keeps_hi = _limits_kept(level, a[level.entries])
        lo[rows[level.entries[~keeps_lo]]], hi[rows[level.entries[~keeps_hi]]] = -np.inf, np.inf
        # An idle bound goes too, or presolve would have to prove it idle again, from the segments.
        variables = columns[level.entries]
        lb[variables[level.may_fall & linear[variables]]] = -np.inf
        ub[variables[level.may_rise & linear[variables]]] = np.inf

    def invert(x: Floats, y: Floats, _: float) -> Point:
        x = x.copy()
        for entries in (level.entries for level in levels):
            variables, shortfall = columns[entries], (problem.hi - problem.values(x)[1])[rows[entries]]
            x[variables] = np.clip(x[variables] + shortfall / a[entries], problem.lb[variables], problem.ub[variables])
        return x, y

    return replace(Reduction.in_place(replace(problem, lo=lo, hi=hi, lb=lb, ub=ub)), invert=invert)
