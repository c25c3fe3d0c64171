"""Gains from local data and one network-wide scalar."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._agents import Lifted, State
from .._presolve import Domain
from .._problem import Floats, coarse, dot
from .._processes import Transport
from .derivative_bounds import DerivativeBounds
from .equations import Gains
from .equilibration import Scales, balanced_scales, needs_balancing, plain_scales

_MARGIN = 1.01
"""Steps stay this far below the longest safe ones, at which the rounds could circle for ever."""
_LEARNING_RATE = 0.5
"""The share of the way that a scale moves at a restart. So it can soar when its variable wakes, but only halve."""
_LEAST_SCALE = 0.005
"""What a resting variable keeps of its first scale. Less frees the others more, but it wakes more slowly."""
_MOST_SCALE = 1e4
"""Only a typical move that is out of date can ask for more than this, over the first scale."""
_MOST_DRIFT = 1e10
"""How far the gain may move from its first value. With no optimum to find, it would move for ever."""
_OVER_CURVATURE = 10.0
"""A stiffened gain is tuned to hold the rows' stiffness this far above the curvature. More is steadier, and slower."""
_ORDINARY = 1e-11, 1e8
"""The limits that the first gain trusts. A narrower range would leave models in odd units with fewer to go by."""


class Tuner:
    """Pock and Chambolle's diagonal gains, which are safe for any positive scales and any scalar `gain`."""

    any_is_curved = True
    """False only once a sum has told that no rank's problem has a curvature that varies."""

    def __init__(
        self,
        lifted: Lifted,
        start: State,
        transport: Transport,
        gain: float | None,
        hints: Floats,
        passes: int | None = None,
    ) -> None:
        """`passes` fixes the number of balancing passes, which otherwise go on until the scales rest."""
        self._lifted, self.transport = lifted, transport
        self._domain = Domain.of(lifted.local, start.x)
        self.is_stiffened, self.most_gain = False, np.inf
        self.derivatives = DerivativeBounds(lifted.local, start.x, start.y)
        self._transpose = self.derivatives.jacobian.T  # a view, which follows `measure`
        self._in_rows = self._transpose @ np.ones(lifted.n_copies) > 0
        self._set_up(lifted.local.slopes(start.x)[0], hints, gain, passes)

    def _set_up(self, gradient: Floats, hints: Floats, gain: float | None, passes: int | None) -> None:
        lifted, transport = self._lifted, self.transport
        self.first_scales = plain_scales(lifted)
        traits = needs_balancing(self.derivatives.jacobian), self.derivatives.is_curved
        own = [part.sum() for part in self._log_sizes(gradient, hints)]
        *logs, unbalanced, curved = transport.total(np.append(own, traits))
        if unbalanced:
            self.first_scales = balanced_scales(lifted, self.derivatives.jacobian, transport, passes)
            logs = list(transport.total(np.array([part.sum() for part in self._log_sizes(gradient, hints)])))
        self.any_is_curved = bool(curved)
        means = np.array([logs[0] / (logs[1] or 1), logs[2] / (logs[3] or 1)])
        self.typical: Floats = coarse(np.exp(means))
        """The typical slope and limit, in the first scales."""
        self.gain = self.first_gain = gain or float(coarse(np.exp(means[0] - means[1])))
        # No row gives a scale to a variable outside them, so its curvature does.
        is_alone = ~self._in_rows & (self.derivatives.curvature > 0)
        self.first_scales.x[is_alone] = np.sqrt(self.gain / self.derivatives.curvature[is_alone])
        self._use(self.first_scales)

    def _log_sizes(self, gradient: Floats, hints: Floats) -> Iterator[Floats]:
        """Weighted logarithms, and weights, of the scaled slopes and limits: their means set the first gain."""
        local, (x, _, y) = self._lifted.local, self.first_scales
        x, y = np.where(self._in_rows, x, np.nan), y[: local.n_rows]
        slopes = meaningful(gradient) * x, hints[0] / y
        limits = np.append(np.abs(meaningful(np.concatenate((local.lo, local.hi, local.lb, local.ub)))), hints[1])
        lengths = limits * np.concatenate((y, y, 1 / x, 1 / x, y))
        # What may be noise, or a bound that stands for infinity, counts only if there is nothing else.
        trust = np.where(limits < _ORDINARY[0], 2.0**-60, 1.0)
        trust[2 * len(y) :][limits[2 * len(y) :] > _ORDINARY[1]] = 2.0**-30
        trusted = np.append(np.ones(len(x)), np.where(hints[1] > _ORDINARY[1], 2.0**-30, 1.0)), trust
        for sizes, weights in zip((np.concatenate(slopes), lengths), trusted, strict=True):
            logs = np.log(np.abs(sizes))
            known = np.isfinite(logs)
            yield from (np.where(known, self.transport.blur(logs), 0.0) * weights, known * weights)

    def _use(self, scales: Scales) -> None:
        lifted, self._scales = self._lifted, scales
        self._edge_gain = scales.z / (_MARGIN * (scales.y[lifted.edges[:, 0]] + scales.y[lifted.edges[:, 1]]))
        self._edge_load = lifted.at_ends(scales.z)

    def gains(self, state: State) -> Gains:
        """The gains for a while from this state on."""
        if self.derivatives.is_curved:
            self.derivatives.measure(state.x, state.y)
        x, y = self._scales.x, self._scales.y[: self._lifted.n_copies]
        row_load = self.derivatives.jacobian @ x + self._edge_load
        self.stiffness = _MARGIN * self.gain * np.maximum(self._transpose @ y, 1e-8 / x) / x
        return Gains(
            1 / (self.stiffness + self.derivatives.curvature),
            self._edge_gain / self.gain,
            self.gain * y / np.where(row_load > 0, row_load, 1 / y),
            *self._domain.box(state.x),
        )

    def lengths(self, move: State, gains: Gains) -> Floats:
        """This process's part of the squared primal and dual lengths of a move, in the metric of the gains."""
        primal = dot(self.stiffness, move.x**2) + dot(self._lifted.edge_share, move.z**2 / gains.tau_edge)
        bend = _OVER_CURVATURE * (self.derivatives.curvature * self._in_rows) @ move.x**2 if self.is_stiffened else 0.0
        return np.array([primal, dot(move.y, move.y / gains.sigma) + bend])

    def scale_gain(self, factor: float) -> None:
        drift = _MOST_DRIFT ** (2 if self.any_is_curved else 1)  # a curve's first slope can be far from its last
        self.gain = float(np.clip(coarse(self.gain * factor), self.first_gain / drift, self.first_gain * drift))
        self.gain = min(self.gain, self.most_gain)

    def stiffen(self, factor: float) -> None:
        """The gain weighs the rows as an augmented Lagrangian does, which offsets terms that are not convex."""
        self.gain = self.first_gain = factor * self.gain
        self.is_stiffened = True

    def spread(self, move: State) -> Floats:
        """This process's part of the sums that `learn` needs."""
        x, z, y = self._in_first_scales(move)
        share = self._lifted.edge_share
        return np.array([dot(x, x) + dot(share, z**2), len(x) + share.sum(), dot(y, y), len(y)])

    def learn(self, move: State, spread: Floats) -> None:
        """Shift each scale towards how far its variable has just moved, beside the others.

        So a variable at a bound, or a slack row, stops holding back the steps of those that still have a way to go.
        """
        primal, dual = np.sqrt(spread[::2] / spread[1::2])
        if not (0 < primal < np.inf and 0 < dual < np.inf):
            return
        x, z, y = map(learnt, self._scales, self.first_scales, self._in_first_scales(move), (primal, primal, dual))
        self.transport.setup_rounds += 1
        self._use(Scales(x, z, self.transport.exchange(y)))

    def _in_first_scales(self, move: State) -> list[Floats]:
        return [np.abs(part) / scale[: len(part)] for part, scale in zip(move, self.first_scales, strict=True)]


def learnt(now: Floats, first: Floats, moved: Floats, typical: Floats | float) -> Floats:
    """The next scales. Where the typical move is not known, they go back towards the first."""
    now, share = now[: len(moved)], np.minimum(moved / typical, _MOST_SCALE)
    share[np.isnan(share)] = 1.0
    return np.asarray(now + _LEARNING_RATE * (first[: len(moved)] * (share + _LEAST_SCALE) - now))


def meaningful(values: Floats) -> Floats:
    """The values, with 0 for those that stand for 0 or for infinity."""
    return np.where((np.abs(values) > 1e-14) & (np.abs(values) < 1e14), values, 0.0)


def imbalance(lengths: Floats) -> float:
    """The factor on the gain that would have made the primal and dual moves equally long, within limits."""
    primal, dual = lengths
    if primal > 0 and dual > 0:
        return float(np.clip(np.sqrt(dual / primal), 0.1, 10))
    return 10.0 if dual > 0 else 0.1 if primal > 0 else 1.0
