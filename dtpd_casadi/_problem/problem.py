"""The problem as plain data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Sparse, sum_by
from .terms import OBJECTIVE, Terms, argument_rows


def dot(first: Floats, second: Floats) -> np.float64:
    """Without BLAS, whose threads go on spinning after a call, on the cores that the rounds need."""
    return np.float64(np.einsum("i,i", first, second))


@dataclass(frozen=True)
class Names:
    """Names for messages, made on demand: a million of them would cost more than the solve."""

    variable: Callable[[int], str] = "x[{}]".format
    row: Callable[[int], str] = "g[{}]".format
    objective: str = "f"


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise f(x) subject to lo <= g(x) <= hi and lb <= x <= ub.

    f is `constant + cost @ x` and g is `matrix @ x`, each plus its `terms`. A missing limit is infinite, and a missing
    `start` is NaN. Multipliers y belong to the Lagrangian f + y @ g, so y > 0 presses against `hi`.
    """

    cost: Floats
    matrix: Sparse
    lo: Floats
    hi: Floats
    lb: Floats
    ub: Floats
    start: Floats
    terms: tuple[Terms, ...] = ()
    constant: float = 0.0
    names: Names = Names()

    @property
    def n_variables(self) -> int:
        return len(self.cost)

    @property
    def n_rows(self) -> int:
        return len(self.lo)

    @cached_property
    def _arguments(self) -> Sparse:
        """Those of all terms. SciPy's overhead on each group's own would cost more than the arithmetic."""
        parts = [group.arguments for group in self.terms]
        return parts[0] if len(parts) == 1 else Sparse(sp.vstack(parts, format="csr"))

    def _evaluate(self, x: Floats, order: int) -> Iterator[tuple[Terms, int, Floats]]:
        """Each group, the place of its first argument, and its derivative of this order."""
        u, start = self._arguments @ x, 0
        for group in self.terms:
            end = start + len(group) * group.arity
            yield group, start, group.evaluate(u[start:end].reshape(-1, group.arity), order)[order]
            start = end

    def values(self, x: Floats) -> tuple[float, Floats]:
        """f(x) and g(x)."""
        totals = np.concatenate(([self.constant + dot(self.cost, x)], self.matrix @ x))
        for group, _, values in self._evaluate(x, 0) if self.terms else ():
            totals += sum_by(group.rows - OBJECTIVE, group.weights * values, len(totals))
        return float(totals[0]), totals[1:]

    def term_sizes(self, x: Floats) -> Floats:
        """For each row, the sum of the sizes of its terms, linear or not."""
        totals = np.append(0.0, abs(self.matrix) @ np.abs(x))
        for group, _, values in self._evaluate(x, 0) if self.terms else ():
            totals += sum_by(group.rows - OBJECTIVE, np.abs(group.weights * values), len(totals))
        return totals[1:]

    def slopes(self, x: Floats) -> tuple[Floats, Sparse]:
        """The gradient of f and the Jacobian of g."""
        if not self.terms:
            return self.cost.copy(), self.matrix
        slopes = np.concatenate([(own * group.weights[:, None]).ravel() for group, _, own in self._evaluate(x, 1)])
        rows = argument_rows(self.terms)
        gradient = self.cost + np.where(rows == OBJECTIVE, slopes, 0.0) @ self._arguments
        lines = np.flatnonzero(rows != OBJECTIVE)
        if not len(lines):
            return gradient, self.matrix
        outer = Sparse((slopes[lines], (rows[lines], lines)), shape=(self.n_rows, len(rows)))
        return gradient, self.matrix + outer @ self._arguments

    @cached_property
    def constant_hessian(self) -> Sparse:
        """That of the cost's monomials."""
        terms = tuple(group.take(chosen) for group in self.terms if (chosen := group.is_quadratic_cost).any())
        return replace(self, terms=terms).hessian(np.zeros(self.n_variables), np.zeros(self.n_rows))

    def hessian(self, x: Floats, y: Floats, cost_weight: float = 1.0) -> Sparse:
        """The Hessian of `cost_weight * f + y @ g`, both triangles."""
        if not self.terms:
            return Sparse((self.n_variables, self.n_variables))
        multipliers, triplets = np.append(y, cost_weight), []  # OBJECTIVE indexes the last
        for group, start, entries in self._evaluate(x, 2):
            factors = (group.weights * multipliers[group.rows])[:, None]
            base = start + np.arange(len(group))[:, None] * group.arity
            places = ((base + positions).ravel() for positions in group.hessian_pattern)
            triplets.append(((np.where(factors == 0, 0.0, entries) * factors).ravel(), *places))
        entries, first, second = map(np.concatenate, zip(*triplets, strict=True))
        inner = Sparse((entries, (first, second)), shape=(self._arguments.shape[0],) * 2)
        hessian = Sparse(self._arguments.T) @ (inner @ self._arguments)
        hessian.sort_indices()
        return hessian
