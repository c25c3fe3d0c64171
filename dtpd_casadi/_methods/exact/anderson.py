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
        self._scaled: list[Floats] = []
        self._gram = np.zeros((0, 0))

    def next_phase(self, keeps_barrier: bool) -> None:
        """The gains are about to change."""
        self._phase, self._last = self._phase + 1, self._last if keeps_barrier else np.empty(0)
        self._scaled.clear()

    def forget(self) -> None:
        self.next_phase(False)
        self._changes.clear()

    def products(self, state: Floats, step: Floats, gaps: Floats) -> Floats:
        """Note a round, and give this process's part of the products that `mixture` needs and does not have."""
        last, self._last = self._last, np.array([state + step, gaps])
        if len(last):
            self._changes.append((self._phase, self._last - last))
        dropped = int(len(self._scaled) == _MEMORY)
        known = self._scaled[dropped:]
        self._scaled = known + [self._gains.measured(*change) for _, change in list(self._changes)[len(known) :]]
        moves, mismatches = np.hsplit(np.array([*self._scaled, self._gains.measured(step, gaps)]), [gaps.shape[1]])
        self._gram = np.pad(self._gram[dropped:, dropped:][: len(known), : len(known)], (0, len(moves) - len(known)))
        self._is_new = np.tri(len(moves) - len(known), len(moves), len(known), dtype=bool)
        new = (mismatches[len(known) :] @ mismatches.T)[self._is_new]
        return np.concatenate(((moves**2).sum(axis=1), moves @ moves[-1], new))

    def mixture(self, totals: Floats, is_convex: bool) -> Floats:
        """The state whose mismatch would be least if the agents' answers were linear."""
        squares, leads, new = np.split(totals, [len(self._gram), 2 * len(self._gram)])
        self._gram[-len(self._is_new) :][self._is_new] = new
        gram, plain = self._gram + np.tril(self._gram, -1).T, self._last[0]
        if not (self._changes and np.isfinite(totals).all() and gram[-1, -1] > 0):
            return plain
        ages = self._phase - np.array([phase for phase, _ in self._changes])
        ridge = _RIDGE * gram[-1, -1] + 1e-13 * gram.diagonal()[:-1] + _STALENESS * ages * squares[:-1]
        scale = 1 / np.sqrt(gram.diagonal()[:-1] + ridge)
        weights = scale * solve_alike(scale * (gram[:-1, :-1] + np.diag(ridge)) * scale[:, None], scale * gram[-1, :-1])
        if not is_convex and weights @ leads[:-1] > leads[-1]:
            return plain  # Against the step lies a saddle point.
        return plain - sum(weight * change[0] for weight, (_, change) in zip(weights, self._changes, strict=True))
