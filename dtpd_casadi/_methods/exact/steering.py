"""Two ways to steer exact steps. Each lowers the barrier as the agents agree, and says when to renew the gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._problem import Floats, max_by
from ..._solution import Status
from ..._watch import Watch
from ..ends import Ends
from ..protocol import summed
from ..steering import LocalTuner
from .anderson import Anderson

_REACH = 0.75
"""The share of the way to what it hears that an end moves: 0.5 is ADMM, and at 1 the prices could circle for ever."""
_CENTRED = 2.0
"""The mismatch's energy over the barrier, for each root of an end. More lowers the barrier sooner, and can jam."""
_AHEAD, _LEAST_BARRIER = 1e-10, 1e-24
"""The least barrier over the mismatch, and at all. A lower one would only make the Newton matrices harder."""
_FALL, _PHASE_FALL = 0.5, 0.02
"""The least share that a barrier keeps after a round, or after a whole phase."""
_ASTRAY = 10.0
"""Agents that are this many times farther from the central path raise the barrier again."""
_OUTGROWN = 30.0
"""A point this much larger than the start allowed for would jam at a low barrier. So the path begins anew."""
_LEAST_GROWTH = 0.01
"""The units follow the point's size, but not all the way to an answer of 0."""
_PHASE, _LONGEST_PHASE = 4, 16
"""Rounds between two renewals of the gains. A long phase lets Anderson's method find slow modes, with stale gains."""


class Measures(NamedTuple):
    """What a round shows of each part, or of all."""

    energy: Floats
    """The squared mismatch of amounts and prices, in the metric of the gains."""
    mismatch: Floats
    """The same in their units."""
    ends: Floats
    sizes: Floats
    """The squared lengths of the variables and of the prices, in their first units."""
    counts: Floats
    unsolved: Floats


class Steering:
    """`barrier` is each part's, and `growth` the size of its variables and of its prices, in their first units."""

    def __init__(self, ends: Ends, cost: Floats, barrier: Floats) -> None:
        self._ends, self._host, self._first_cost = ends, ends.host, cost
        self.barrier, self.growth = barrier, np.ones((2, ends.n_parts))
        self.renews_gains = False
        """Whether the next round also carries the compliances."""
        self.holds_barrier = self.is_held_up = self.starts_anew = False
        self.halt: Status | None = None
        self.failures = self.new_starts = 0
        """Rounds in a row in which a local solve did not finish, and new starts of the path."""
        self._least_growth = np.full((2, 1), _LEAST_GROWTH)
        self._estimates = np.ones(ends.n_parts)

    @property
    def cost(self) -> Floats:
        return np.asarray(self._first_cost * self.growth.prod(axis=0))

    def leave(self, barrier: float) -> None:
        """Go on from this barrier, in the cost's unit."""
        self.barrier = barrier * self.cost

    def _centred(self, measures: Measures) -> Floats:
        """The least barrier to whose central path the agents are near enough."""
        ends = np.maximum(measures.ends, 1)
        mismatch = np.sqrt(measures.mismatch / ends)
        self._estimates = mismatch if self.holds_barrier else np.maximum(mismatch, self.barrier / self.cost)
        least = np.maximum(measures.energy / np.sqrt(ends) / _CENTRED, (_AHEAD * mismatch + _LEAST_BARRIER) * self.cost)
        return np.where((measures.unsolved > 0) | np.isnan(least) | self.holds_barrier, np.inf, least)

    def _grow(self, growth: Floats, measures: Measures, most: float) -> None:
        wanted = np.fmax(np.sqrt(measures.sizes / measures.counts), self._least_growth)
        self.growth = np.clip(wanted, growth / most, growth * most)


class _Watching(NamedTuple):
    estimates: Floats
    levels: Floats
    objective: float
    votes: Floats


class ByNeighbours(Steering):
    """Each agent has a barrier and units of its own, and keeps them near its neighbours'. Gains go by the clock."""

    def __init__(self, ends: Ends, cost: Floats, barrier: Floats, tuner: LocalTuner) -> None:
        super().__init__(ends, cost, barrier)
        self._tuner, self._rounds = tuner, 0

    def news(self) -> Floats:
        """What each end tells the other, beside its amount and its price."""
        return np.vstack((self.barrier, np.log(self.growth)))[:, self._ends.part]

    def hear(self, own: Measures, news: Floats, state: Floats, gaps: Floats) -> Floats:
        """Take in a round, and give the ends' state for the next."""
        ends, self._rounds = self._ends, self._rounds + 1
        highest = np.maximum(self.barrier, max_by(ends.part, news[0], ends.n_parts))
        self.barrier = np.fmin(np.maximum(self._centred(own), _FALL * highest), self.barrier)
        self._grow(np.exp(ends.towards(np.log(self.growth), news[1:])), own, 1.3)
        self.renews_gains = not (self._rounds + 1) % _PHASE
        return state - _REACH * gaps

    def standing(self, objective: float) -> tuple[float, float, Status | None]:
        """The estimate, the objective, and what halts the run."""
        host, tuner = self._host, self._tuner
        share = host.transport.objective_share(objective)
        total = summed(
            host.transport, _Watching(self._estimates @ self._estimates, tuner.levels(), share, host.watch.votes())
        )
        tuner.hear_levels(total.levels)
        estimate = float(np.sqrt(total.estimates / max(total.levels[-1], 1)))
        return estimate, host.transport.objective(objective, total.objective), Watch.halt(total.votes)


class _Sum(NamedTuple):
    measures: Floats
    products: Floats
    votes: Floats


class BySums(Steering):
    """One barrier for all, which stays through a phase. Anderson's method mixes the rounds, at one sum each."""

    def __init__(self, ends: Ends, cost: Floats, barrier: Floats, anderson: Anderson, is_curved: bool) -> None:
        super().__init__(ends, cost, barrier)
        self._anderson, self._is_curved, self._age, self._length = anderson, is_curved, 0, 1.5 * _PHASE
        self._growth_at_start = self.growth

    def news(self) -> Floats:
        return np.empty((0, len(self._ends.copy)))

    def leave(self, barrier: float) -> None:
        super().leave(barrier)
        self._anderson.forget()

    def hear(self, own: Measures, news: Floats, state: Floats, gaps: Floats) -> Floats:
        products = self._anderson.products(state, -_REACH * gaps, gaps)
        total = summed(self._host.transport, _Sum(np.vstack(own), products, self._host.watch.votes()))
        measures = Measures._make((*total.measures[:3], *total.measures[3:-1].reshape(2, 2, 1), total.measures[-1]))
        mixture, least = self._anderson.mixture(total.products, self._host.is_convex), self._centred(measures)
        self.halt, self.starts_anew, self._age = Watch.halt(total.votes), False, self._age + 1
        self.failures = self.failures + 1 if measures.unsolved.any() else 0
        if self.failures:  # Such an answer says nothing of the next.
            mixture = state - _REACH * gaps
            self._anderson.forget()
        if self.renews_gains:
            self._next_phase(least, measures)
        is_ready = self._age >= 2 and (least < self.barrier / 10).all()
        self.renews_gains = bool(is_ready or self._age + 1 >= (_PHASE if self.failures else self._length))
        return mixture

    def _next_phase(self, least: Floats, measures: Measures) -> None:
        before, self._age = self.barrier, 0
        raised = np.minimum(np.nan_to_num(least, posinf=0.0) / _ASTRAY, np.minimum(_ASTRAY * before, self.cost))
        self.barrier = np.clip(least, _PHASE_FALL * before, np.maximum(before, raised))
        self._anderson.next_phase(np.array_equal(self.barrier, before))
        self.is_held_up = bool((self.barrier > before / 2).any())
        longer = 1.5 if self.is_held_up else 0.8
        self._length = np.clip(self._length * longer, 1.5 * _PHASE, _LONGEST_PHASE)
        if self._is_curved and (self._estimates < 10 * self._host.tol).all():
            self._least_growth[1] = _LEAST_BARRIER  # A curve's first slope can be far above its last.
        self._grow(self.growth, measures, 10)
        is_late = (self.barrier < self.cost / _OUTGROWN).all()
        if self._host.is_convex and is_late and (self.growth > _OUTGROWN * self._growth_at_start).any():
            self._growth_at_start = np.maximum(self.growth, self._growth_at_start)
            self.starts_anew, self.new_starts = True, self.new_starts + 1
            self.leave(1.0)

    def standing(self, objective: float) -> tuple[float, float, Status | None]:
        transport = self._host.transport
        (total,) = transport.total(np.array([transport.objective_share(objective)]))
        return float(self._estimates.max()), transport.objective(objective, total), self.halt
