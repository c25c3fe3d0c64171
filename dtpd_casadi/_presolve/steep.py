"""Variables that are forced to a value at which a term is infinitely steep, as sqrt(x) is where nothing is supplied.

No multiplier balances such a slope, so the form that is checked must have the variable out of the term.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._convexity import tighten
from .._problem import Floats, Mask, Problem
from .._rewriting import Point, Reduction
from .fixed import with_values_in_terms
from .noise import zero_noise

_INSIDE = 1e-100
"""How far from 0 a term such as x log x, which has only a limit there, is evaluated."""
_MOST_SWEEPS = 50
"""Each follows a chain of consequences, such as a store that stays empty, some twenty rows further."""


def fix_steep_variables(problem: Problem, protected: Mask) -> Reduction | None:
    if not any(_steep(problem, np.isfinite(end), end, inwards)[0].any() for end, inwards in _ends(problem)):
        return None
    low, high = _implied_bounds(problem, protected)
    forced = (low == high) & np.isfinite(low)
    steep, values = _steep(problem, forced, low, np.where((low == problem.ub) & (low > problem.lb), -1.0, 1.0))
    if not steep.any():
        return None
    fixed = replace(problem, lb=np.where(steep, low, problem.lb), ub=np.where(steep, low, problem.ub))

    def invert(x: Floats, y: Floats, _: float) -> Point:
        return np.where(steep, values, x), y

    # A limit that changes with the step inside is 0 without it. Left as it is, it could prove a clash that is none.
    near, further = (with_values_in_terms(fixed, steep, at).problem() for at in (values, low + 10 * (values - low)))
    lo, hi = np.where(np.isclose([near.lo, near.hi], [further.lo, further.hi], 0.01, 0.0), [near.lo, near.hi], 0.0)
    return replace(Reduction.in_place(replace(near, lo=lo, hi=hi)), invert=invert)


def _ends(problem: Problem) -> tuple[tuple[Floats, float], ...]:
    return (problem.lb, 1.0), (problem.ub, -1.0)


def _implied_bounds(problem: Problem, protected: Mask) -> tuple[Floats, Floats]:
    problem = clean.problem if (clean := zero_noise(problem, protected)) else problem
    for _ in range(_MOST_SWEEPS):
        box = tighten(problem, protected)
        if np.array_equal(box.is_point, problem.lb == problem.ub):
            break
        problem = replace(problem, lb=box.low, ub=box.high)
    return problem.lb, problem.ub


def _steep(problem: Problem, held: Mask, at: Floats, inwards: Floats | float) -> tuple[Mask, Floats]:
    """The held variables of the terms that have a value there but no slope, and where to evaluate them."""
    # The others may be anywhere, so they take values at which nothing special happens.
    random = np.random.default_rng(0).uniform(0.3, 0.7, len(held))
    low = np.where(np.isfinite(problem.lb), problem.lb, np.minimum(problem.ub, 1.0) - 1)
    x = np.where(held, at, low + random * np.minimum(problem.ub - low, 1.0))
    step = held * inwards * np.maximum(_INSIDE, np.abs(np.spacing(x)))
    steep, nudged = np.zeros((2, len(held)), dtype=bool)
    for group in problem.terms:
        if not group.is_monomial:
            value, slopes = group.evaluate(group.arguments_at(x), 1)
            near, further = (group.evaluate(group.arguments_at(x + k * step))[0] for k in (1, 10))
            has_value = np.isfinite(value) | np.isclose(near, further, rtol=1e-12, atol=1e-12) & np.isfinite(near)
            has_no_slope = has_value & ~np.isfinite(slopes).all(axis=1)
            # With x at 0 itself, sqrt(x * y) would have no slope in y.
            for marks, chosen in ((steep, True), (nudged, np.isnan(value) | (group.arity > 1))):
                marks[group.arguments[np.repeat(has_no_slope & chosen, group.arity)].indices] = True
    return steep & held, x + nudged * step
