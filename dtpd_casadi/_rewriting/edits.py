"""Making a smaller or a larger problem out of another."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import cast

import numpy as np
import scipy.sparse as sp

from .._problem import (
    NOISE,
    OBJECTIVE,
    Floats,
    Ints,
    Mask,
    Names,
    Problem,
    Sparse,
    Terms,
    accurate_sum,
    assemble,
    entry_rows,
    rounding,
    sum_by,
    widened,
)
from .chain import Point, Reduction, Tally


def senses(problem: Problem) -> Floats:
    """For each row, then the objective: 1 if lower is never worse, -1 if higher is never worse, else 0."""
    return np.append(np.isfinite(problem.hi).astype(float) - np.isfinite(problem.lo), 1.0)


def place_name(names: Names, row: int) -> str:
    return names.objective if row == OBJECTIVE else names.row(row)


def some(group: Terms, chosen: Mask) -> list[Terms]:
    """The chosen terms as a group, or no group."""
    return [group] if chosen.all() else [group.take(chosen)] if chosen.any() else []


def reduced_costs(problem: Problem, x: Floats, y: Floats, cost_weight: float) -> Floats:
    """The gradient of the Lagrangian; 0 where it is not finite, since no multiplier balances an infinite slope."""
    reduced = cost_weight * problem.cost + problem.matrix.T @ y
    multipliers = np.append(y, cost_weight)
    for group in problem.terms:
        factors = (group.weights * multipliers[group.rows])[:, None]
        if factors.any():
            slopes = group.evaluate(group.arguments_at(x), 1)[1]
            reduced += group.arguments.T @ np.where(factors == 0, 0.0, factors * slopes).ravel()
    return np.where(np.isfinite(reduced), reduced, 0.0)


def turned(problem: Problem, signs: Floats) -> Problem:
    """The problem with each row times its sign."""
    if (signs > 0).all():
        return problem
    with_objective = np.append(signs, 1.0)
    return replace(
        problem,
        matrix=Sparse(sp.diags_array(signs) @ problem.matrix),
        lo=np.where(signs > 0, problem.lo, -problem.hi),
        hi=np.where(signs > 0, problem.hi, -problem.lo),
        terms=tuple(replace(group, weights=group.weights * with_objective[group.rows]) for group in problem.terms),
    )


def _kept(size: int, dropped: Mask | None) -> Ints:
    """In 32 bits, since the way back holds them for the whole solve."""
    return cast(Ints, np.arange(size, dtype=np.int32)[slice(None) if dropped is None else ~dropped])


def without(
    problem: Problem,
    *tallies: Tally,
    rows: Mask | None = None,
    variables: Mask | None = None,
    restore: Callable[[Floats, Floats, float], Point] | None = None,
) -> Reduction:
    """Drop rows, and variables that no term holds. They come back as 0, in new arrays that `restore` may complete."""
    n, m, names = problem.n_variables, problem.n_rows, problem.names
    kept_rows, kept = _kept(m, rows), _kept(n, variables)
    if len(kept_rows) < m:
        place = np.full(m + 1, OBJECTIVE - 1)
        place[kept_rows], place[OBJECTIVE] = np.arange(len(kept_rows)), OBJECTIVE
        moved = (replace(group, rows=place[group.rows]) for group in problem.terms)
        problem = replace(
            problem,
            matrix=problem.matrix[kept_rows],
            lo=problem.lo[kept_rows],
            hi=problem.hi[kept_rows],
            terms=tuple(rest for group in moved for rest in some(group, group.rows >= OBJECTIVE)),
            names=replace(problem.names, row=lambda i: names.row(int(kept_rows[i]))),
        )
    if len(kept) < n:
        problem = replace(
            problem,
            cost=problem.cost[kept],
            matrix=problem.matrix[:, kept],
            lb=problem.lb[kept],
            ub=problem.ub[kept],
            start=problem.start[kept],
            terms=tuple(replace(group, arguments=group.arguments[:, kept]) for group in problem.terms),
            names=replace(problem.names, variable=lambda j: names.variable(int(kept[j]))),
        )

    def invert(x: Floats, y: Floats, cost_weight: float) -> Point:
        old_x, old_y = np.zeros(n), np.zeros(m)
        old_x[kept], old_y[kept_rows] = x, y
        return restore(old_x, old_y, cost_weight) if restore else (old_x, old_y)

    return Reduction(problem, kept, kept_rows, lambda x, y: (x[kept], y[kept_rows]), invert, tallies)


class Draft:
    """A problem that is being added to. It starts with no terms; a row number may be OBJECTIVE throughout."""

    def __init__(self, problem: Problem) -> None:
        self.terms: list[Terms] = []
        self._old = problem
        self.n_variables, self.n_rows = problem.n_variables, problem.n_rows
        self._variables: list[tuple[Floats, Floats, Ints]] = []
        self._rows: list[tuple[Floats, Floats, Ints]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._constants: list[tuple[Ints, Floats]] = []

    def add_variables(self, lb: Floats, ub: Floats, origin: Ints) -> Ints:
        self._variables.append((lb, ub, origin))
        self.n_variables += len(origin)
        return np.arange(self.n_variables - len(origin), self.n_variables)

    def add_rows(self, lo: Floats | float, hi: Floats | float, serves: Ints) -> Ints:
        """New rows, each named after the old row that it serves."""
        self._rows.append((np.broadcast_to(lo, len(serves)), np.broadcast_to(hi, len(serves)), serves))
        self.n_rows += len(serves)
        return np.arange(self.n_rows - len(serves), self.n_rows)

    def add_entries(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append((rows, columns, np.broadcast_to(values, len(rows))))

    def add_forms(self, rows: Ints, forms: Sparse, weights: Floats | float = 1.0) -> None:
        lines = entry_rows(forms)
        self.add_entries(rows[lines], forms.indices, forms.data * np.broadcast_to(weights, len(rows))[lines])

    def add_constants(self, rows: Ints, values: Floats) -> None:
        self._constants.append((rows, values))

    def problem(self) -> Problem:
        """The problem so far, with no start for the new variables."""
        old = self._old
        lb, ub, origin = _joined([(old.lb, old.ub, np.arange(old.n_variables)), *self._variables])
        lo, hi, serves = _joined([(old.lo, old.hi, np.arange(old.n_rows)), *self._rows])
        cost, matrix = self._linear_parts()
        constant = old.constant
        if self._constants:
            rows, values = _joined(self._constants)
            total = accurate_sum(rows - OBJECTIVE, values, self.n_rows + 1)
            parts = sum_by(rows - OBJECTIVE, np.abs(values), self.n_rows + 1)[1:]
            constant += float(total[0])
            lo, hi = (np.where(np.abs(v) <= rounding(parts), 0.0, v) for v in (lo - total[1:], hi - total[1:]))
        start = np.append(old.start, np.full(self.n_variables - old.n_variables, np.nan))
        terms = tuple(_widened(group, self.n_variables) for group in self.terms)
        names = _names(old, origin, serves) if self._variables or self._rows else old.names
        return Problem(cost, matrix, lo, hi, lb, ub, start, terms, constant, names)

    def reduction(self, extend: Callable[[Floats, Floats], Point] | None = None) -> Reduction:
        """`extend` gives the values of the new variables and the multipliers of the new rows at an old point."""
        added_rows = self.n_rows - self._old.n_rows

        def forward(x: Floats, y: Floats) -> Point:
            more_x, more_y = extend(x, y) if extend else (np.empty(0), np.zeros(added_rows))
            return np.append(x, more_x), np.append(y, more_y)

        return self.extension(self.problem(), forward)

    def extension(
        self,
        new: Problem,
        forward: Callable[[Floats, Floats], Point],
        invert: Callable[[Floats, Floats, float], Point] | None = None,
    ) -> Reduction:
        """`new` is the draft's problem. Unless `invert` is given, the way back just drops what was added."""
        n, m = self._old.n_variables, self._old.n_rows
        return Reduction(
            replace(new, start=forward(self._old.start, np.zeros(m))[0]),
            np.concatenate([np.arange(n), *(origin for _, _, origin in self._variables)]),
            np.append(np.arange(m), np.full(self.n_rows - m, -1)),
            forward,
            invert or (lambda x, y, _: (x[:n], y[:m])),
        )

    def _linear_parts(self) -> tuple[Floats, Sparse]:
        old, n = self._old, self.n_variables
        cost = np.append(old.cost, np.zeros(n - old.n_variables))
        matrix = widened(old.matrix, n)
        if self.n_rows > old.n_rows:
            matrix = sp.vstack([matrix, Sparse((self.n_rows - old.n_rows, n))], format="csr")
        if not self._entries:
            return cost, matrix
        there = [(np.full(n, OBJECTIVE), np.arange(n), cost), (entry_rows(matrix), matrix.indices, matrix.data)]
        rows, columns, values = _joined(there + self._entries)
        # Summed in the order given, so that no variable's cost depends on which others have one.
        priced = rows == OBJECTIVE
        cost, size = (sum_by(columns[priced], v, n) for v in (values[priced], np.abs(values[priced])))
        matrix = assemble(rows[~priced], columns[~priced], values[~priced], (self.n_rows, n))
        return np.where(np.abs(cost) <= NOISE * size, 0.0, cost), matrix


def _joined(batches: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate(field) for field in zip(*batches, strict=True)]


def _widened(group: Terms, width: int) -> Terms:
    return group if group.arguments.shape[1] == width else replace(group, arguments=widened(group.arguments, width))


def _names(old: Problem, origin: Ints, serves: Ints) -> Names:
    names, n, m = old.names, old.n_variables, old.n_rows
    return replace(
        names,
        variable=lambda j: names.variable(j) if j < n else _once("a term in ", names.variable(int(origin[j]))),
        row=lambda i: names.row(i) if i < m else _once("a term of ", place_name(names, int(serves[i]))),
    )


def _once(prefix: str, name: str) -> str:
    return prefix + name.removeprefix(prefix)
