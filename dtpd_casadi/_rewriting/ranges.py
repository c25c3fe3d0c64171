"""The values that rows can take over a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._convexity import read
from .._problem import Floats, Ints, Mask, Problem, entry_rows, rounding, sum_by, sum_of_others
from .edits import some
from .pieces import tight_range
from .shapes import coefficients


@dataclass(frozen=True, eq=False)
class Parts:
    """The summands of all rows, each with its range: first the entries of the matrix, then terms."""

    rows: Ints
    low: Floats
    high: Floats
    n_rows: int

    @classmethod
    def of(cls, problem: Problem, lb: Floats, ub: Floats, wanted: Mask) -> Parts:
        """Only the `wanted` rows get their terms."""
        matrix = problem.matrix
        rows, a, b = entry_rows(matrix), np.zeros(matrix.nnz), matrix.data.copy()
        parts = []
        for whole in problem.terms:
            for group in some(whole, np.append(wanted, False)[whole.rows]):
                paired = np.zeros(len(group), dtype=bool)
                forms = group.arguments
                if group.arity == 1 and forms.nnz == len(group) and matrix.nnz and read(group.shape).degree == 2:
                    # Apart, p**2 and -10*p have a far wider range than their sum.
                    keys, own = rows * len(lb) + matrix.indices, group.rows * len(lb) + forms.indices
                    entries = np.minimum(np.searchsorted(keys, own), matrix.nnz - 1)
                    paired = keys[entries] == own
                    square, slope, constant = ((group.weights * v)[paired] for v in coefficients(group))
                    np.add.at(a, entries[paired], square)
                    np.add.at(b, entries[paired], slope)
                    parts.append((group.rows[paired], constant, constant))
                parts += [(rest.rows, *tight_range(rest, lb, ub)) for rest in some(group, ~paired)]
        parts.insert(0, (rows, *_parabola_range(a, b, lb[matrix.indices], ub[matrix.indices])))
        rows, low, high = (np.concatenate(field) for field in zip(*parts, strict=True))
        return cls(rows, low, high, problem.n_rows)

    def totals(self) -> tuple[Span, Span]:
        """The least and the greatest value of each row."""
        low, high = (Span(*(sum_by(self.rows, v, self.n_rows) for v in (e, np.abs(e)))) for e in (self.low, self.high))
        return low, high

    def others(self, entries: Ints) -> tuple[Span, Span]:
        """The same for the rest of each entry's row."""
        low, high = (
            Span(*(sum_of_others(self.rows, v, self.n_rows)[entries] for v in (ends, np.abs(ends))))
            for ends in (self.low, self.high)
        )
        return low, high


@dataclass(frozen=True, eq=False)
class Span:
    """One end of a range, with the size of the parts that it was added up from. NaN proves nothing."""

    value: Floats
    size: Floats

    def at_least(self, limit: Floats) -> Mask:
        return (limit == -np.inf) | (self.value >= limit - rounding(self.size + np.abs(limit), limit))

    def at_most(self, limit: Floats) -> Mask:
        return (limit == np.inf) | (self.value <= limit + rounding(self.size + np.abs(limit), limit))


def _parabola_range(a: Floats, b: Floats, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    if not a.any() and b.all():
        return np.minimum(b * lb, b * ub), np.maximum(b * lb, b * ub)
    vertex = np.where(a == 0, lb, np.clip(-b / (2 * a), lb, ub))
    values = [np.where(a == 0, np.where(b == 0, 0.0, b * x), x * (a * x + b)) for x in (lb, ub, vertex)]
    return np.minimum.reduce(values), np.maximum.reduce(values)
