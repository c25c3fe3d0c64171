"""The one place where a run changes its kind of step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from .._agents import Lifted, State, merged
from .._flow import Tuner
from .._problem import Ints
from .._processes import Transport
from .cvodes import Cvodes
from .exact import ExactRounds, least_round_seconds, round_seconds
from .gradient import GradientRounds
from .protocol import Host, Method, Report
from .side_problems import SideRun, row_terms

_EXACT_ROUNDS = 140
"""What exact steps take with 100 shared rows. That grows with about the root of their number."""
_TRIAL = 0.2
"""The least time of the first run, over that of the exact steps. Its first rounds say little of the later ones."""
_BELOW_TOL = 1e-4
"""Where the estimate of gradient steps usually stands when their worst row passes the check."""
_CALL, _ENTRY, _CURVED = 4.5e-5, 2.2e-9, 3
"""Seconds for a round of gradient steps as such, and for an entry of its state or matrix; and the factor for curves."""
_UNNOTICED = 0.5
"""Seconds. Exact steps that take no longer are worth it, for the hops that they save."""
_NEAR = 1e-2
"""The estimate below which a run's point is a better start for gradient steps than their own."""
_EXACT_TURN, _GRADIENT_TURN = 1200, 10_000
"""Rounds, where turns go by the clock. Each later turn is as long as all before it of its kind."""


class Opening(Enum):
    GRADIENT = auto()
    EXACT = auto()
    """On the agents as they are. Those that may be merged are, if that is slow."""
    EXACT_IN_REGIONS = auto()
    EXACT_IF_CHEAP = auto()


class Turns:
    """Exact steps begin at `start` once they promise to finish first. If they stall, the two kinds take turns.

    No agent can tell by itself how a run is going, so with `neighbours_only` the turns go by the clock.
    `regions` gives each agent's region, where the agents are to be merged for exact steps.
    """

    def __init__(
        self,
        lifted: Lifted,
        start: State,
        gain: float | None,
        host: Host,
        opening: Opening,
        regions: Callable[[], Ints] | None = None,
        nearer: State | None = None,
    ) -> None:
        """Only gradient steps gain from a point that is somewhat `nearer`."""
        self._lifted, self._start, self._gain, self._host, self._regions = lifted, start, gain, host, regions
        self._nearer, self.has_stalled, self._goes_on_from_exact = nearer or start, False, False
        self.exact: ExactRounds | None = None
        self._other: GradientRounds | ExactRounds | None = None
        self._other_rounds, self._turn_ends, self._waits_until = 0, 0, 0.0
        self._estimates, self._exact_estimate = [np.inf], np.inf
        if opening is Opening.EXACT_IF_CHEAP:
            opening = Opening.EXACT_IN_REGIONS if self._is_cheap() else Opening.GRADIENT
        self.opening = opening
        self._turn: GradientRounds | ExactRounds
        if opening is Opening.GRADIENT:
            self._turn = self._other = GradientRounds(lifted, self._nearer, gain, host)
        elif opening is Opening.EXACT and regions:
            self._turn = self._other = ExactRounds(lifted, start, gain, host)
        else:
            self._turn = self.exact = self._launch_exact()
        hints = np.zeros((2, lifted.n_copies))
        self.tuner: Tuner = Tuner(lifted, start, Transport(), gain, hints) if self._is_merged else self._turn.tuner
        """Always on the agents as they were given."""

    @property
    def _is_merged(self) -> bool:
        return bool(self._regions) and (self._turn is self.exact or self._goes_on_from_exact)

    @property
    def state(self) -> State:
        return self._as_given(self._turn.state, self._is_merged)

    def _as_given(self, state: State, is_merged: bool) -> State:
        return State(state.x, self._start.z, state.y[self._merged[1]]) if is_merged else state

    def held(self) -> Method | None:
        """If it is the exact steps' turn, a copy of them whose barrier stays."""
        if self._turn is not self.exact:
            return None
        return SideRun(self.exact.held(), partial(self._as_given, is_merged=self._is_merged))

    def advance(self) -> Report:
        if self._turn is self.exact and self._exact_steps_stall(self.exact):
            self._turn_to_gradient_steps(self.exact)
        elif self._turn is not self.exact and self._exact_steps_pay():
            self._turn = self.exact = self.exact or self._launch_exact()
            self._turn_ends = 2 * self.exact.rounds
        before, report = self._turn.rounds, self._turn.advance()
        if self._turn is self.exact:
            self._exact_estimate = report.estimate
        else:
            self._other_rounds += report.work - before
            self._estimates.append(min(self._estimates[-1], report.estimate))
        work = self._other_rounds + (self.exact.rounds if self.exact else 0)
        return report._replace(work=work, has_more_to_try=self._waits_until == 0 and not self._host.neighbours_only)

    def _exact_steps_stall(self, exact: ExactRounds) -> bool:
        if self._host.neighbours_only:
            return exact.rounds >= max(self._turn_ends, _EXACT_TURN * (self._host.links.delay + 1))
        return exact.has_stalled

    def _turn_to_gradient_steps(self, exact: ExactRounds) -> None:
        """From a point that is near, these go on: they have no barrier and no factor to lose digits in."""
        exact.be_patient_again()
        is_near = not self._other if self._host.neighbours_only else self._exact_estimate < _NEAR
        is_near &= exact.is_convex  # Else the estimate may be small beside a point that has run away.
        if is_near and not self._goes_on_from_exact:
            lifted = self._merged[0] if self._regions else self._lifted
            self._other, self._goes_on_from_exact = GradientRounds(lifted, exact.state, None, self._host), True
        elif not isinstance(self._other, GradientRounds):
            self._other = GradientRounds(self._lifted, self._nearer, self._gain, self._host)
        self._turn, self.has_stalled = self._other, True
        self.tuner = self.tuner if self._is_merged else self._other.tuner
        self._turn_ends = 2 * self._other_rounds
        if not exact.is_convex:  # They have made all their attempts.
            self._waits_until = np.inf
        elif not self._host.neighbours_only:
            self._waits_until = self._other_rounds + max(exact.rounds / self._exact_rounds * self._exact_cost, 1.0)

    def _exact_steps_pay(self) -> bool:
        """By the other run's rounds to come, if its recent rate held. So one that is nearly done stays."""
        rounds, now, then = self._other_rounds, self._estimates[-1], self._estimates[len(self._estimates) // 4]
        if self._host.neighbours_only:
            return rounds >= max(self._turn_ends, _GRADIENT_TURN)
        if isinstance(self._turn, ExactRounds):
            return rounds > 2 * _EXACT_ROUNDS
        fall = np.log(max(now / self._host.tol / _BELOW_TOL, 100))
        to_come = rounds * 3 / 4 * fall / np.log(then / now) if 0 < now < then else np.inf
        affordable = min(to_come, rounds / _TRIAL)
        if rounds <= self._waits_until or affordable < self._least_exact_cost:
            return False
        if self._exact_cost > 1e20:
            self._waits_until = np.inf
        return bool(affordable >= self._exact_cost)

    def _is_cheap(self) -> bool:
        """Between private ranks, which may be far apart, hops count for more than a round of under a second."""
        transport, lifted = self._host.transport, self._lifted
        most = 1.0 if transport.is_private else _UNNOTICED / self._exact_rounds
        is_dear = np.array([least_round_seconds(lifted) > most or round_seconds(lifted) > most], dtype=float)
        return not (transport.total(is_dear) if transport.size > 1 else is_dear)[0]

    @cached_property
    def _exact_rounds(self) -> float:
        lifted, transport = self._merged[0] if self._regions else self._lifted, self._host.transport
        ties = np.array([lifted.edge_share @ lifted.in_tree])
        (ties,) = transport.total(ties) if transport.size > 1 else ties
        return float(_EXACT_ROUNDS * np.sqrt((ties + 10) / 110))

    @cached_property
    def _least_exact_cost(self) -> float:
        """Of a run, in gradient rounds. It is quick to find, and spares an easy model the other estimate."""
        return _EXACT_ROUNDS / 2 * self._cost(least_round_seconds(self._lifted))

    @cached_property
    def _exact_cost(self) -> float:
        return self._exact_rounds * self._cost(round_seconds(self._merged[0] if self._regions else self._lifted))

    def _cost(self, exact_seconds: float) -> float:
        """Of an exact round, in gradient rounds."""
        lifted, local, transport = self._lifted, self._lifted.local, self._host.transport
        hessian = sum(group.arity * group.is_quadratic_cost.sum() for group in local.terms)
        size = local.n_variables + len(lifted.edges) + lifted.n_copies + local.matrix.nnz + hessian
        own = np.array([exact_seconds, (_CALL + _ENTRY * size) * (_CURVED if self.tuner.any_is_curved else 1)])
        if transport.is_private:  # A hop counts as a second, and an exact round waits for a sum as well.
            own = np.floor(own) + np.array([3, 1])  # Whole seconds tell nothing of a model of ordinary size.
        exact, gradient = transport.total(np.minimum(own, 1e30)) if transport.size > 1 else own
        return float(exact / gradient)

    @cached_property
    def _merged(self) -> tuple[Lifted, Ints]:
        assert self._regions
        return merged(self._lifted, self._regions())

    def _launch_exact(self) -> ExactRounds:
        lifted, start = self._lifted, self._start
        if self._regions:
            self._host.links.regroup(depth=1)
            lifted, place = self._merged
            y = np.zeros(lifted.n_copies)
            y[place] = start.y
            start = State(start.x, np.zeros(len(lifted.edges)), y)
        return ExactRounds(lifted, start, self._gain, self._host)


class CvodesFirst:
    """CVODES, and then rounds if that has not finished within its budget.

    The rounds go on from its point, unless it got stuck: then its multipliers can be far out.
    """

    def __init__(self, cvodes: Cvodes, start_rounds: Callable[[State | None], Method]) -> None:
        self.cvodes, self._start_rounds = cvodes, start_rounds
        self.rounds: Method | None = None
        self._has_gained = False

    @property
    def state(self) -> State:
        return (self.rounds or self.cvodes).state

    @property
    def tuner(self) -> Tuner:
        return (self.rounds or self.cvodes).tuner

    def advance(self) -> Report:
        if not self.cvodes.is_spent:
            report = self.cvodes.advance()
            self._has_gained = 0 < report.estimate < _NEAR
            return report
        self.rounds = self.rounds or self._start_rounds(self.cvodes.state if self._has_gained else None)
        report = self.rounds.advance()
        return report._replace(work=self.cvodes.work + report.work)


def exact_turn(method: Method) -> ExactRounds | None:
    """The exact steps, if the run's latest point is theirs."""
    turns = method.rounds if isinstance(method, CvodesFirst) else method
    return turns._turn if isinstance(turns, Turns) and isinstance(turns._turn, ExactRounds) else None


def towards_feasibility(lifted: Lifted, host: Host, main: Method) -> Method:
    """Exact steps keep their barrier. Others drop the cost, as in PDLP's feasibility polishing."""
    run = main.rounds if isinstance(main, CvodesFirst) else main
    if isinstance(run, Turns) and (held := run.held()):
        return held
    local = lifted.local
    costless = replace(local, cost=np.zeros_like(local.cost), terms=row_terms(local))
    start = main.state._replace(y=np.zeros(lifted.n_copies))
    return GradientRounds(replace(lifted, local=costless), start, None, host)
