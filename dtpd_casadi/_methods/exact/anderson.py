"""Anderson's method. How the agents' answers change from round to round holds for any gains, so it outlasts a phase."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..._problem import Floats, solve_alike
from .gains import MatrixGains

_MEMORY = 32
"""Changes. A grid of thousands of buses has about so many slow modes."""
_RIDGE, _STALENESS = 1e-4, 3e-2
"""They regularise the weights: beside the mismatch, and beside a change's own square for each phase of its age."""


class Anderson:
    """A round gives the ends' state after a plain step, and their mismatch."""

    def __init__(self, gains: MatrixGains) -> None:
        self._gains, self._phase, self._last = gains, 0, np.empty(0)
        self._changes: deque[tuple[int, Floats]] = deque(maxlen=_MEMORY)
        self._scaled: deque[Floats] = deque(maxlen=_MEMORY)

    def next_phase(self, keeps_barrier: bool) -> None:
        """The gains are about to change."""
        self._phase, self._last = self._phase + 1, self._last if keeps_barrier else np.empty(0)
        self._scaled.clear()

    def forget(self) -> None:
        self.next_phase(False)
        self._changes.clear()

    def products(self, state: Floats, step: Floats, gaps: Floats) -> Floats:
        """Note a round, and give this process's part of the products that `mixture` needs."""
        last, self._last = self._last, np.array([state + step, gaps])
        self._scaled = self._scaled or deque((self._gains.measured(*change) for _, change in self._changes), _MEMORY)
        if len(last):
            self._changes.append((self._phase, change := self._last - last))
            self._scaled.append(self._gains.measured(*change))
        moves, mismatches = np.hsplit(np.array([self._gains.measured(step, gaps), *self._scaled]), [gaps.shape[1]])
        return np.vstack((mismatches @ mismatches.T, (moves**2).sum(axis=1), moves @ moves[0]))

    def mixture(self, totals: Floats, is_convex: bool) -> Floats:
        """The state whose mismatch would be least if the agents' answers were linear."""
        gram, (squares, leads), plain = totals[:-2], totals[-2:], self._last[0]
        if not (self._changes and np.isfinite(totals).all() and gram[0, 0] > 0):
            return plain
        ages = self._phase - np.array([phase for phase, _ in self._changes])
        ridge = _RIDGE * gram[0, 0] + 1e-13 * gram.diagonal()[1:] + _STALENESS * ages * squares[1:]
        scale = 1 / np.sqrt(gram.diagonal()[1:] + ridge)
        weights = scale * solve_alike(scale * (gram[1:, 1:] + np.diag(ridge)) * scale[:, None], scale * gram[0, 1:])
        if not is_convex and weights @ leads[1:] > leads[0]:
            return plain  # Against the step lies a saddle point.
        return plain - sum(weight * change[0] for weight, (_, change) in zip(weights, self._changes, strict=True))
