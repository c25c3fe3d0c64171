"""Gains without a network-wide scalar. Each part has its own, and means among neighbours stand in for the sums."""

from __future__ import annotations

import numpy as np

from ..._agents import Lifted, State
from ..._flow import Gains, Scales, Tuner, balanced_scales, learnt
from ..._problem import Floats, max_by, sum_by
from ..ends import Ends, Inbox

_BALANCING, _POOLING = 15, 5
"""Set-up rounds for the scales, and for the first gains. Later rounds make up for what so few leave undone."""
_DAMPING, _LONGEST_MOVE, _MOST_DRIFT = 0.45, np.log(10), np.log(1e20)
"""In logarithms: the share of the way to the balance that a gain moves, and the limits on one move and on all."""
ROUNDING = 1e-13
"""A move below this share of the state is noise. Then the gains even out the state's own parts."""
_MARGIN = 1.01
_OVER_BEND = 10.0
"""The rows' stiffness stays this far above curvature that is not convex. More is steadier, and slower."""


class LocalTuner(Tuner):
    """`level` is the logarithm of each part's gain. `gain` and `first_gain` only report means, and move nothing."""

    notice = 3
    """Rounds before a restart in which neighbours pool their distances. More reach further, with older news."""

    def __init__(self, lifted: Lifted, start: State, gain: float | None, hints: Floats, ends: Ends) -> None:
        self._ends, self._inbox = ends, Inbox(ends)
        self._news: Floats = np.empty(0)
        super().__init__(lifted, start, ends.host.transport, gain, hints, _BALANCING)

    def _set_up(self, gradient: Floats, hints: Floats, gain: float | None, passes: int | None) -> None:
        ends, variable, copy = self._ends, self._ends.variable_part, self._ends.copy_part
        x, z, y = balanced_scales(self._lifted, self.derivatives.jacobian, self.transport, passes)
        self.first_scales = self._scales = Scales(x, z[ends.edge], y[: len(copy)])
        places = [ends.line_part] * 2 + [np.concatenate((copy, copy, variable, variable, copy))] * 2
        sums, inbox = np.array(list(map(ends.per_part, places, self._log_sizes(gradient, hints)))), Inbox(ends)
        for _ in range(_POOLING):
            ends.next_round()
            sums = ends.pooled(sums, inbox)
        self.transport.setup_rounds += _POOLING
        self.typical = np.exp(np.nan_to_num(sums[::2] / sums[1::2]))
        self.level = np.log(np.full(ends.n_parts, gain) if gain is not None else self.typical[0] / self.typical[1])
        self.first_level, self.gain, self.first_gain = self.level, 1.0, 1.0
        is_alone = ~self._in_rows & (self.derivatives.curvature > 0)
        x[is_alone] = np.sqrt(np.exp(self.level)[variable] / self.derivatives.curvature)[is_alone]

    def gains(self, state: State) -> Gains:
        """As far as an agent sets them alone: `tau_edge` is what each end proposes, and `sigma` is without edges."""
        if self.derivatives.is_curved:
            self.derivatives.measure(state.x, state.y)
        ends, (x, z, y) = self._ends, self._scales
        stiffness = _MARGIN * np.maximum(self._transpose @ y, 1e-8 / x) / x
        if self._lifted.local.terms:
            least = np.nan_to_num(_OVER_BEND * self._wrong_bend(state) * self._in_rows / stiffness, posinf=0.0)
            self.level = np.maximum(self.level, np.log(max_by(ends.variable_part, least, ends.n_parts)))
        gain = np.exp(self.level)
        self.stiffness = gain[ends.variable_part] * stiffness
        load, price = self.derivatives.jacobian @ x, y * gain[ends.copy_part]
        is_idle = load + np.bincount(ends.copy, minlength=len(y)) == 0
        sigma = price / np.where(is_idle, 1 / y, load)
        tau = 1 / (self.stiffness + self.derivatives.curvature)
        return Gains(tau, z / price[ends.copy] / (2 * _MARGIN), sigma, *self._domain.box(state.x))

    def _wrong_bend(self, state: State) -> Floats:
        """For each variable, the curvature that is negative by itself or with one other variable."""
        hessian, x = self._lifted.local.hessian(state.x, state.y).sorted_indices().tocoo(), self._scales.x
        diagonal, (first, second) = hessian.diagonal(), hessian.coords
        is_wrong = (diagonal[first] < 0) | (hessian.data**2 > _MARGIN * diagonal[first] * diagonal[second])
        return sum_by(first, np.abs(hessian.data) * is_wrong * x[second], len(x)) / x

    def summands(self, move: State, gains: Gains) -> Floats:
        return self.levels()

    def levels(self) -> Floats:
        return np.append(self.transport.blur(np.array([self.level, self.first_level])).sum(axis=1), len(self.level))

    def hear(self, total: Floats, step: float, sizes: Floats, rounds: int) -> None:
        self.hear_levels(total)

    def hear_levels(self, total: Floats) -> None:
        self._ends.host.links.defer_sum()
        *levels, count = total
        self.gain, self.first_gain = np.exp(np.array(levels) / max(count, 1)).tolist()

    def steer(self, left: int, move: State, state: State, gains: Gains) -> None:
        """With so many rounds left before a restart."""
        if left == self.notice:
            self._measure(move, state, gains)
        else:
            self._news = self._ends.pooled(self._news, self._inbox)
        if not left:
            self._adapt(move)

    def _measure(self, move: State, state: State, gains: Gains) -> None:
        """Note how far each part has travelled: for its gain, and then for its scales."""
        ends, gain, add = self._ends, np.exp(self.level), self._ends.per_part

        def totals(x: Floats, z: Floats, y: Floats) -> Floats:
            return np.array([add(ends.variable_part, x) + add(ends.part, z / 2), add(ends.copy_part, y)])

        x, z, y = (moved**2 + (ROUNDING * size) ** 2 for moved, size in zip(move, state, strict=True))
        primal, dual = totals(x * self.stiffness, z / gains.tau_edge, y / gains.sigma)
        spread = totals(*(part**2 for part in self._in_first_scales(move)))
        self._news = np.array([self.level, primal / gain, dual * gain, *spread, *totals(*map(np.ones_like, move))])

    def _adapt(self, move: State) -> None:
        ends, (level, primal, dual), first = self._ends, self._news[:3], self.first_level
        wanted = np.clip(np.nan_to_num(np.log(dual / primal) / 2 - level), -_LONGEST_MOVE, _LONGEST_MOVE)
        self.level = np.clip(
            level + _DAMPING * wanted, first - _MOST_DRIFT, np.minimum(first + _MOST_DRIFT, np.log(self.most_gain))
        )
        primal, dual = np.sqrt(self._news[3:5] / self._news[5:])
        typical = primal[ends.variable_part], primal[ends.part], dual[ends.copy_part]
        self._scales = Scales(*map(learnt, self._scales, self.first_scales, self._in_first_scales(move), typical))
