"""A problem's functions as IPOPT asks for them, with derivatives on a sparsity that never changes."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._agents import ties
from .._problem import Floats, Ints, Problem, Sparse, entry_rows


class Pattern:
    """The places of a matrix's entries, row by row."""

    def __init__(self, matrix: Sparse) -> None:
        matrix.sum_duplicates()
        self.shape, self.starts = matrix.shape, matrix.indptr
        self.rows, self.columns = entry_rows(matrix), matrix.indices.astype(np.intp)
        self._keys = self.rows * self.shape[1] + self.columns

    def entries(self, matrix: Sparse) -> Floats:
        """The values of a matrix that has no entry outside the pattern."""
        if np.array_equal(matrix.indptr, self.starts) and np.array_equal(matrix.indices, self.columns):
            return matrix.data
        places = np.searchsorted(self._keys, entry_rows(matrix) * self.shape[1] + matrix.indices)
        return np.bincount(places, matrix.data, len(self._keys)).astype(float)


class Callbacks:
    """The methods have the names that cyipopt looks for."""

    def __init__(self, problem: Problem, keep_going: Callable[[], bool]) -> None:
        self.problem, self._keep_going = problem, keep_going
        self.jacobian_pattern, self.hessian_pattern = _patterns(problem)
        # IPOPT asks for the cost and the rows one after the other, at the same point.
        self._values = lru_cache(1)(lambda point: problem.values(np.frombuffer(point)))
        self._slopes = lru_cache(1)(lambda point: problem.slopes(np.frombuffer(point)))

    def objective(self, x: Floats) -> float:
        return float(self._values(x.tobytes())[0])

    def constraints(self, x: Floats) -> Floats:
        return np.asarray(self._values(x.tobytes())[1])

    def gradient(self, x: Floats) -> Floats:
        return np.asarray(self._slopes(x.tobytes())[0])

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.entries(self._slopes(x.tobytes())[1])

    def hessian(self, x: Floats, y: Floats, cost_weight: float) -> Floats:
        return self.hessian_pattern.entries(Sparse(sp.tril(self.problem.hessian(x, y, cost_weight))))

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self.jacobian_pattern.rows, self.jacobian_pattern.columns

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self.hessian_pattern.rows, self.hessian_pattern.columns

    def intermediate(self, *progress: Any) -> bool:
        return self._keep_going()


def _patterns(problem: Problem) -> tuple[Pattern, Pattern]:
    """Those of the Jacobian and of the Hessian's lower triangle. All values here are positive, so none cancel."""
    hessian = Sparse((problem.n_variables,) * 2)
    for group in problem.terms:
        base = np.arange(len(group))[:, None] * group.arity
        first, second = (abs(group.arguments).sign()[(base + each).ravel()] for each in group.hessian_pattern)
        hessian = hessian + first.T @ second
    return Pattern(ties(problem)[0]), Pattern(Sparse(sp.tril(hessian)))
