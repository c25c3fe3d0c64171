"""The same problem, in a form from which IPOPT can start."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._agents import ties
from .._presolve import starting_point
from .._problem import Floats, Ints, Problem, Terms, selection
from .._rewriting import Affine, Draft, Ratios, without

_PUSH = 1e-2
"""How far inside its bounds a variable starts, as in IPOPT."""
_SLACK = 1e-9
_SLOPE = 100.0
"""The slope to which IPOPT scales a steeper cost."""


class Posed(NamedTuple):
    problem: Problem
    """Its first variables are the original's, and its first rows are the original's `rows`."""
    rows: Ints
    cost_scale: float


def pose(problem: Problem) -> Posed | None:
    """None if limits cross, or a row that no free variable touches is broken."""
    if (problem.lb > problem.ub).any() or (problem.lo > problem.hi + _SLACK * np.abs(problem.hi)).any():
        return None
    problem = replace(problem, start=_inside(problem), lo=np.minimum(problem.lo, problem.hi))
    movable = ties(problem)[0] @ (problem.lb < problem.ub) > 0
    values = problem.values(problem.start)[1]
    if not (np.abs(values - np.clip(values, problem.lo, problem.hi)) <= _SLACK * (1 + np.abs(values)))[~movable].all():
        return None
    kept = movable & (np.isfinite(problem.lo) | np.isfinite(problem.hi))
    problem = without(problem, rows=~kept).problem
    if not all(_is_defined(group, problem.start) for group in problem.terms):
        problem = _with_bare_arguments(problem)
        problem = replace(problem, start=starting_point(problem, problem.start))
    # IPOPT refuses more equalities than free variables, and ignores the cost when there are as many, even if
    # equalities repeat. Variables that occur nowhere make up the number.
    idle = max(0, int((problem.lo == problem.hi).sum() - (problem.lb < problem.ub).sum()) + 1)
    draft = Draft(problem)
    draft.terms += problem.terms
    draft.add_variables(-np.ones(idle), np.ones(idle), np.zeros(idle, dtype=np.intp))
    problem = replace(draft.problem(), start=np.append(problem.start, np.zeros(idle)))
    return Posed(problem, np.flatnonzero(kept), _cost_scale(problem))


def _inside(problem: Problem) -> Floats:
    lb, ub = problem.lb, problem.ub
    low = np.where(np.isfinite(lb), lb + _PUSH * np.minimum(np.maximum(1, np.abs(lb)), ub - lb), lb)
    high = np.where(np.isfinite(ub), ub - _PUSH * np.minimum(np.maximum(1, np.abs(ub)), ub - lb), ub)
    return np.clip(np.nan_to_num(problem.start), low, high)


def _is_defined(group: Terms, x: Floats) -> bool:
    return all((np.abs(output) < 1e100).all() for output in group.evaluate(group.arguments_at(x), 2))


def _with_bare_arguments(problem: Problem) -> Problem:
    """Give each argument of several variables a variable and an equality, so that it can start on its own."""
    draft = Ratios(problem)
    for group in problem.terms:
        if not group.is_monomial:
            serves = np.repeat(group.rows, group.arity)
            variables = draft.variables_for(Affine(group.arguments, np.zeros(len(serves))), -np.inf, serves)
            group = replace(group, arguments=selection(variables, draft.n_variables))
        draft.terms.append(group)
    return replace(draft.problem(), start=draft.defined_at(problem.start))


def _cost_scale(problem: Problem) -> float:
    """IPOPT scales a large cost down but not a small one up, for which its absolute tolerances are too loose."""
    slope = np.abs(problem.slopes(problem.start)[0]).max()
    curvature = np.abs(problem.hessian(problem.start, np.zeros(problem.n_rows)).data).max(initial=0.0)
    size = max(slope, curvature)
    return float(_SLOPE / size) if 1e-30 < size < _SLOPE else 1.0
