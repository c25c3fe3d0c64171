"""Rounds with exact local steps. Each agent solves its own problem, and tells its neighbours its amounts and prices."""

from __future__ import annotations

from copy import deepcopy
from functools import partial

import numpy as np

from ..._agents import Lifted, State
from ..._flow import Tuner
from ..._problem import Floats
from ..ends import Ends, Inbox
from ..protocol import Host, Report
from ..steering import LocalTuner
from .anderson import Anderson
from .curvature import Direction, way_down
from .gains import MatrixGains
from .interior_point import LocalProblems, Units
from .ports import Ports
from .steering import ByNeighbours, BySums, Measures

_BALANCING_PASSES = 10
"""Enough to undo the model's units. Many more would let the scales drift apart along a chain of rows."""
_MARGIN = 10.0
"""Units over typical sizes. An interior-point method loses far more by starting too near than too far."""
_COLD_BARRIER, _MIDWAY_BARRIER, _WARM_BARRIER = 100.0, 1e-2, 1e-4
"""In the cost's unit."""
_ATTEMPTS = (1.0, 1.0), (0.1, 0.1), (0.01, 0.003), (1e3, 0.003), (_COLD_BARRIER, 1.0)
"""On a model that is not convex: the first barrier, and a factor on the first gains' root.

Below 1 that keeps an agent from running off by itself, and the problem is not relaxed with the barrier. A low
barrier keeps to the user's start, and a high one leaves it."""
_DIVERGED = 1e6
"""The growth of its variables or prices at which such an attempt is given up."""
_NEAR = 0.01
_STIFFENING = 10.0
"""Of the gains, in the second-order test. More would hide a saddle point that spans many agents."""
_PATIENCE, _MOST_FAILURES, _MOST_NEW_STARTS = 200, 20, 3
"""Rounds in which the estimate must halve; and the failures and new starts at which there is likely no optimum."""


class ExactRounds:
    def __init__(self, lifted: Lifted, start: State, gain: float | None, host: Host) -> None:
        """A `gain` says that the start is warm."""
        self.lifted, self._host, hints = lifted, host, np.zeros((2, lifted.n_copies))
        self.is_convex = host.is_convex
        ends = self._ends = Ends(lifted, lifted.in_tree, host)
        self.tuner: Tuner = (
            LocalTuner(lifted, _undisturbed(lifted, start), gain, hints, ends)
            if host.neighbours_only
            else Tuner(lifted, start, host.transport, gain, hints, _BALANCING_PASSES)
        )
        scales, line = self.tuner.first_scales, ends.line_part
        price, length = _MARGIN * self.tuner.typical.reshape(2, -1)
        self._units = Units(length[line] * np.append(scales.x, 1 / scales.y[: lifted.n_copies]), (length * price)[line])
        self._start, self._cost, self._ports = start, length * price, Ports(lifted, ends.copy, ends.far)
        self._idle = np.where(lifted.in_tree, 0.0, start.z)
        """Each row uses a spanning tree of its edges. The others keep the amounts that they had."""
        self._attempts = [(_COLD_BARRIER, 1.0)] if host.is_convex else list(_ATTEMPTS)
        if gain:
            self._attempts[0] = _MIDWAY_BARRIER if host.transport.starts_midway else _WARM_BARRIER, 1.0
        self.rounds = 0
        self._begin(*self._attempts.pop(0))

    def _begin(self, barrier: float, wariness: float) -> None:
        lifted, host, start, ends, ports = self.lifted, self._host, self._start, self._ends, self._ports
        # Each end first hands over what its row has to spare, so that no agent has to leave its start at once.
        supply = lifted.local.values(start.x)[1] - lifted.incidence @ start.z
        spare = np.nan_to_num(supply - np.clip(supply, lifted.local.lo, lifted.local.hi), posinf=0.0, neginf=0.0)
        amounts = ends.sign * start.z[ends.edge] + spare[ends.copy] / np.bincount(ends.copy)[ends.copy]
        self._amounts, prices = ports.state = np.array([amounts, start.y[ends.copy]])
        roots = wariness * self._units.v / np.sqrt(self._units.cost)
        self._gains = MatrixGains(ports, roots[len(start.x) + ends.copy])
        self._steering = (
            ByNeighbours(ends, self._cost, barrier * self._cost, self.tuner)
            if isinstance(self.tuner, LocalTuner)
            else BySums(ends, self._cost, barrier * self._cost, Anderson(self._gains), self.tuner.any_is_curved)
        )
        self._inbox, self._news = Inbox(ends, np.array([-self._amounts, prices])), Inbox(ends)
        self._compliances = Inbox(ends, end=ports.rows[ports.order])
        handed = lifted.incidence @ self._idle
        own = lifted.with_limits(lifted.local.lo + handed, lifted.local.hi + handed).local
        self._local = LocalProblems(own, ports, self._units, host.is_convex)
        self._local.start(start.x, start.y, barrier * self._units.cost, is_relaxed=wariness == 1)
        self._milestone, self._milestone_round = np.inf, self.rounds

    @property
    def state(self) -> State:
        return State(self._local.x.copy(), self._idle + self._ends.on_edges(self._amounts), self._local.y.copy())

    @property
    def has_stalled(self) -> bool:
        return not self._attempts and self._makes_no_headway()

    def _makes_no_headway(self) -> bool:
        is_hopeless = (
            self._steering.failures >= _MOST_FAILURES / (1 + bool(self._attempts))
            or self._steering.new_starts >= _MOST_NEW_STARTS
        )
        return is_hopeless or self.rounds - self._milestone_round >= _PATIENCE

    def _is_lost(self) -> bool:
        may_retry = bool(self._attempts) and not self._host.neighbours_only
        return may_retry and (self._makes_no_headway() or bool((self._steering.growth > _DIVERGED).any()))

    def be_patient_again(self) -> None:
        self._milestone_round, self._steering.failures, self._steering.new_starts = self.rounds, 0, 0

    def held(self) -> ExactRounds:
        """A copy whose barrier stays. It ends at that point of the central path, which is strictly inside the rows."""
        common = self._host, self.lifted, self.tuner, self._ends.cut, *self._local.workspace
        twin = deepcopy(self, {id(part): part for part in common})
        twin._steering.holds_barrier, twin._milestone, twin._attempts = True, np.inf, []
        return twin

    def advance(self) -> Report:
        """The rounds up to the next renewal of the gains."""
        if self._is_lost():
            self._begin(*self._attempts.pop(0))
        ends, links, steering, has_renewed = self._ends, self._host.links, self._steering, False
        while not (has_renewed or steering.halt) and (left := links.steps_left()) != 0:
            # Where messages are late, agents that do not wait for them repeat theirs, and take fewer steps.
            repeats = min(links.delay + 1, left or links.delay + 1) if self._host.neighbours_only else 1
            if self._host.neighbours_only:
                ends.next_round(repeats)
            has_renewed = steering.renews_gains
            self._round(has_renewed)
            links.record(repeats, repeats * len(ends.copy), ends.lost)
            self.rounds += repeats
        estimate, objective, halt = steering.standing(self.lifted.local.values(self._local.x)[0])
        if estimate < self._milestone / 2:
            self._milestone, self._milestone_round = estimate, self.rounds
        is_lost = self._is_lost()
        asks_for_check = is_lost or self._milestone < 20 * self._host.tol
        return Report(self.rounds, estimate, objective, halt, asks_for_check, is_lost=is_lost)

    def way_down(self) -> Direction | None:
        """The second-order test of the present point."""
        local, ports = self._local, self._ports
        self._tested = local.x.copy(), local.y, np.array([self._amounts, local.y[ports.copy]])
        sizes = self._units.v[: len(local.x)] / _MARGIN
        test = partial(way_down, self.lifted.local, local, ports, self._gains, self._ends, sizes)
        if (way := test(_STIFFENING)) and way.curves_down:  # Too soft a penalty could be the cause.
            way = way._replace(curves_down=bool((again := test(_STIFFENING**3)) and again.curves_down))
        ports.use(self._gains.own)
        local.take_gains()
        return way

    def step_along(self, way: Direction, share: float) -> None:
        """Start the path anew, that far from the point that was tested."""
        x, y, self._ports.state = (now + share * move for now, move in zip(self._tested, way[:3], strict=True))
        self._steering.leave(_WARM_BARRIER)
        self._local.start(x, y, self._steering.barrier[self._ends.line_part])
        self._milestone, self._milestone_round, self._attempts = np.inf, self.rounds, []

    def _round(self, renews_gains: bool) -> None:
        ends, ports, local, gains, steering = self._ends, self._ports, self._local, self._gains, self._steering
        if steering.holds_barrier:
            local.forgive_less()
        local.solve()
        amount, price = ports.amounts(local.y), local.y[ends.copy]
        messages = {self._inbox: np.array([amount, price]), self._news: steering.news()}
        if renews_gains:
            local.factorise(shift=0.0)
            messages[self._compliances] = gains.compliances(ports.responses(local.matrix, len(local.x)))[
                None, ports.order
            ]
        (their_amount, their_price), news, *told = Inbox.exchange_all(messages)

        self._amounts = (amount - their_amount) / 2
        gaps = np.array([amount + their_amount, price - their_price])
        scaled = gains.scaled(gaps)
        ports.state = steering.hear(self._measures(scaled), news, np.array([amount, price]), gaps)

        line, growth = ends.line_part, steering.growth
        local.barrier, local.units = steering.barrier[line], Units(self._units.v * growth[0, line], steering.cost[line])
        if told:
            gains.take(told[0][0, np.argsort(ports.order)], (growth[0] / growth[1])[ends.part])
            if steering.is_held_up and self.rounds - self._milestone_round > _PATIENCE / 10:
                gains.balance(scaled)
            local.take_gains()
        if steering.starts_anew:
            local.start(local.x, local.y, local.barrier)
            self._milestone = np.inf

    def _measures(self, scaled: Floats) -> Measures:
        ends, local, (unit, cost), n = self._ends, self._local, self._units, len(self._local.x)
        amounts, prices = self._gains.unscaled(scaled)
        growth, line = self._steering.growth[:, ends.part], n + ends.copy
        mismatch = (amounts / unit[line] / growth[0]) ** 2 + (prices * (unit / cost)[line] / growth[1]) ** 2
        sized = (ends.line_part, local.v / unit), (ends.copy_part, local.y * (unit / cost)[n:])
        return Measures(
            ends.per_part(ends.part, (scaled**2).sum(axis=0)),
            ends.per_part(ends.part, mismatch.sum(axis=0)),
            ends.per_part(ends.part, np.ones(len(line))),
            np.array([ends.per_part(part, values**2) for part, values in sized]),
            np.array([np.bincount(part, minlength=ends.n_parts) for part, _ in sized]),
            ends.per_part(ends.line_part, local.is_under_way.astype(float)),
        )


def _undisturbed(lifted: Lifted, start: State) -> State:
    """The user's own start, where this one is near it. Slopes that are nudged just off 0 would spoil the scales."""
    local = lifted.local
    given = np.clip(np.nan_to_num(local.start), local.lb, local.ub)
    is_near = (
        (np.abs(start.x - given) <= _NEAR * np.maximum(np.abs(given), 1)) & (local.lb < given) & (given < local.ub)
    )
    return start._replace(x=np.where(is_near, given, start.x))
