"""One reduction, and several in a row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._problem import Floats, Ints, Mask, Problem
from .._watch import look_at_clock

Point = tuple[Floats, Floats]
"""Variables and multipliers."""

_NAMES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Tally:
    """Some rows or variables that a reduction dealt with, for the user."""

    what: str
    which: Ints
    name: Callable[[int], str]


@dataclass(frozen=True, eq=False)
class Reduction:
    """An equivalent problem with the way there and back. Neither way writes to its input."""

    problem: Problem
    variable_origin: Ints
    """For each new variable, the old variable whose agent owns it."""
    row_origin: Ints
    """For each new row, the old row that it is, or -1 for a row that was added."""
    forward: Callable[[Floats, Floats], Point]
    """A point of the old problem, as a start for the new one."""
    invert: Callable[[Floats, Floats, float], Point]
    """The multipliers are those of `cost_weight * f + y @ g`: a weight of 0 maps a proof of infeasibility back."""
    tallies: tuple[Tally, ...] = ()

    @classmethod
    def in_place(cls, problem: Problem) -> Reduction:
        """For a problem whose variables, rows and multipliers mean what they did."""
        variables, rows = np.arange(problem.n_variables), np.arange(problem.n_rows)
        return cls(problem, variables, rows, lambda x, y: (x, y), lambda x, y, _: (x, y))


class Chain:
    """Reductions in a row, with the fields of one. It grows by one at a time."""

    def __init__(self, problem: Problem, protected: Mask | None) -> None:
        self.problem = problem
        self.variable_origin: Ints = np.arange(problem.n_variables)
        self.row_origin: Ints = np.arange(problem.n_rows)
        self.protected: Mask = np.zeros(problem.n_rows, dtype=bool) if protected is None else protected
        self._ways: list[tuple[Callable[[Floats, Floats], Point], Callable[[Floats, Floats, float], Point]]] = []
        self._tallies: list[Tally] = []

    def apply(self, reduce: Callable[[Problem, Mask], Reduction | None]) -> bool:
        """Add the reduction, if it finds anything to do."""
        look_at_clock()
        with np.errstate(all="ignore"):
            reduction = reduce(self.problem, self.protected)
        if reduction is None:
            return False
        self.problem = reduction.problem
        self.variable_origin = self.variable_origin[reduction.variable_origin]
        self.row_origin = np.append(self.row_origin, -1)[reduction.row_origin]
        self.protected = np.append(self.protected, False)[reduction.row_origin]
        self._ways.append((reduction.forward, reduction.invert))
        self._tallies.extend(tally for tally in reduction.tallies if len(tally.which))
        return True

    def forward(self, x: Floats, y: Floats) -> Point:
        with np.errstate(all="ignore"):
            for forward, _ in self._ways:
                x, y = forward(x, y)
        return x, y

    def invert(self, x: Floats, y: Floats, cost_weight: float = 1.0) -> Point:
        with np.errstate(all="ignore"):
            for _, invert in reversed(self._ways):
                x, y = invert(x, y, cost_weight)
        return x, y

    @property
    def removed(self) -> tuple[str, ...]:
        """A line for each kind of row or variable that was taken out: how many, and the first names."""
        return tuple(self._line(what) for what in dict.fromkeys(tally.what for tally in self._tallies))

    def _line(self, what: str) -> str:
        tallies = [tally for tally in self._tallies if tally.what == what]
        count = sum(len(tally.which) for tally in tallies)
        names = [tally.name(int(k)) for tally in tallies for k in tally.which[:_NAMES_SHOWN]][:_NAMES_SHOWN]
        return f"{what}: {count:,} ({', '.join(names)}{', ...' if count > len(names) else ''})"
