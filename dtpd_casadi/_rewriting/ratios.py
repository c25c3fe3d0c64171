"""Sums of u**2 / r, the form in which cones and norms are solved. It is convex for r >= 0.

Each u and r is a variable of its own. So at the apex, where all go to 0, their ratios still give a slope.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._problem import (
    NOISE,
    SQUARE,
    Floats,
    Ints,
    Mask,
    Problem,
    Sparse,
    Terms,
    is_bare,
    make_shape,
    nonlinear_variables,
    selection,
    sum_by,
)
from .chain import Point, Reduction
from .edits import Draft, reduced_costs
from .monomials import multiplied_out
from .squares import Affine, Squares

_u, _no_parameters = ca.SX.sym("u", 3), ca.SX.sym("p", 0)
_RATIO = make_shape(_u[:2], _no_parameters, _u[0] ** 2 / _u[1], "ratio")
_PRODUCT_RATIO = make_shape(_u, _no_parameters, _u[0] * _u[1] / _u[2], "product_ratio")
_INVERSE = make_shape(_u[0], _no_parameters, 1 / _u[0], "inverse")
_AT_APEX = 1e-7
_MOST_AXES = 8
"""A covariance with more is multiplied out: each axis would add a dense row that all its agents share."""


class Ratios(Draft):
    """A draft that gives affine forms variables of their own, and remembers what each stands for."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.definitions: list[tuple[Ints, Ints, Affine]] = []

    def variables_for(self, values: Affine, lb: float, serves: Ints) -> Ints:
        variables = np.append(values.forms.indices, 0)[values.forms.indptr[:-1]].astype(np.intp)
        new = ~(is_bare(values.forms) & (values.offsets == 0) & (self._old.lb[variables] >= lb))
        values, count = values[new], np.count_nonzero(new)
        variables[new] = self.add_variables(np.full(count, lb), np.full(count, np.inf), variables[new])
        rows = self.add_rows(-values.offsets, -values.offsets, serves[new])
        self.add_forms(rows, values.forms)
        self.add_entries(rows, variables[new], -1.0)
        self.definitions.append((variables[new], rows, values))
        return variables

    def add_ratios(self, squares: Squares, lines: Mask, radii: Ints, weights: Floats, rows: Ints) -> None:
        """For each quadratic with a weight: some of its squares and its remainder, over its radius, in its row."""
        lines = lines & (weights != 0)[squares.owner]
        shifted = sum_by(squares.block, np.abs(squares.bases.offsets), 0) > 0
        wide = ((np.bincount(squares.block) > _MOST_AXES) & ~shifted)[squares.block]
        short, long = lines & ~wide, lines & wide

        def add(shape: ca.Function, owner: Ints, sizes: Floats, *numerators: Ints) -> None:
            if len(owner):
                arguments = selection(np.column_stack((*numerators, radii[owner])).ravel(), self.n_variables)
                parameters = np.empty((len(owner), 0))
                self.terms.append(Terms(shape, arguments, parameters, weights[owner] * sizes, rows[owner]))

        owner = squares.owner[short]
        add(_RATIO, owner, squares.weights[short], self.variables_for(squares.bases[short], -np.inf, rows[owner]))
        owner = np.flatnonzero((weights != 0) & (squares.remainder != 0))
        add(_INVERSE, owner, squares.remainder[owner])
        if long.any():
            owner, first, second, sizes = _upper_triangles(squares, long)
            same = first == second
            add(_RATIO, owner[same], sizes[same], first[same])
            add(_PRODUCT_RATIO, owner[~same], 2 * sizes[~same], first[~same], second[~same])

    def defined_at(self, x: Floats) -> Floats:
        """x with the values of the new variables; NaN for those that have no definition."""
        longer = np.append(x, np.full(self.n_variables - len(x), np.nan))
        for variables, _, values in self.definitions:
            longer[variables] = values.forms @ x + values.offsets
        return longer

    def balanced(self, problem: Problem, x: Floats, y: Floats) -> Floats:
        """y with multipliers for the defining rows that leave the new variables no reduced cost."""
        longer = np.append(y, np.zeros(self.n_rows - len(y)))
        reduced = reduced_costs(problem, x, longer, 1.0)
        for variables, rows, _ in self.definitions:
            longer[rows] = reduced[variables]
        return longer


def _upper_triangles(squares: Squares, lines: Mask) -> tuple[Ints, Ints, Ints, Floats]:
    """The owner, row, column and value of each entry of the matrices that some of the squares add up to."""
    forms = squares.bases.forms
    group = Terms(SQUARE, forms, np.empty((len(lines), 0)), squares.weights, squares.owner)
    owner, first, second, sizes = multiplied_out(group.take(lines))
    same = first == second
    diagonal = Sparse((sizes[same], (owner[same], first[same])), shape=(len(squares.remainder), forms.shape[1]))
    # The zeros of a sparse covariance come back as rounding.
    kept = (first <= second) & (sizes**2 > NOISE**2 * diagonal[owner, first] * diagonal[owner, second])
    return owner[kept], first[kept], second[kept], sizes[kept]


def settle_apexes(problem: Problem, _: Mask) -> Reduction | None:
    """On the way back, give each u at an apex the ratio to r that the multipliers call for.

    The flow finds those multipliers, but is slow to turn a vector whose length it has made negligible.
    """
    groups = [group for group in problem.terms if group.shape is _RATIO]
    if not groups:
        return None
    coupled = nonlinear_variables(replace(problem, terms=tuple(g for g in problem.terms if g.shape is _PRODUCT_RATIO)))

    def invert(x: Floats, y: Floats, cost_weight: float) -> Point:
        curvature, at_apex = np.zeros(len(x)), np.zeros(len(x), dtype=bool)
        for group in groups:
            u, r = group.arguments.indices.reshape(-1, 2).T
            curvature += sum_by(u, 2 * group.weights * np.append(y, cost_weight)[group.rows] / x[r], len(x))
            at_apex[u[x[r] <= _AT_APEX]] = True
        at_apex[coupled] = False
        if not at_apex.any():
            return x, y
        move = -reduced_costs(problem, x, y, cost_weight) / curvature
        moved = np.clip(x + move, problem.lb, problem.ub)
        return np.where(at_apex & (curvature > 0) & (np.abs(move) <= _AT_APEX), moved, x), y

    return replace(Reduction.in_place(problem), invert=invert)
