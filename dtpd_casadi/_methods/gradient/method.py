"""Halpern's iteration on the flow's step, with reflection. It restarts by the clock, and each restart tunes gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._agents import Lifted, State
from ..._problem import Floats, dot
from ..._watch import Watch
from ..ends import Ends
from ..links import ROUNDS_PER_SUM
from ..protocol import Host, Report, summed
from ..steering import LocalTuner, SumTuner
from .curved import CurvedStepper
from .leaves import split_leaves
from .stepper import QuadraticStepper, Stepper, mix
from .two_ended import TwoEndedStepper

_REACH = 1.95
"""Where curvature may vary. A full reflection, at 2, would leave no room for that."""
_PULL = 0.75
"""The anchor's pull over Halpern's. More damps circling sooner, and slows a steady approach."""
_SHORTEST_STAY, _STAY_SHARE = 10, 0.08
"""Rounds on one anchor, and a share of all so far. A long stay damps slow circling, and a short one tunes sooner."""


class _Sum(NamedTuple):
    step: float
    """The squared length of the last step."""
    sizes: Floats
    """The squared primal and dual lengths of the state."""
    objective: float
    votes: Floats
    tuning: Floats


class GradientRounds:
    """`_point` is where the next round starts, `_image` the last (p, q) that was kept, and `_anchor` an earlier one."""

    def __init__(self, lifted: Lifted, start: State, gain: float | None, host: Host) -> None:
        self.lifted, self._host = lifted, host
        self._is_warm = gain is not None and not (host.overlaps or host.neighbours_only)
        rest, self._kept, self._leaves = split_leaves(lifted)
        self._leaf_values = np.zeros(lifted.n_copies)
        self._leaf_values[self._leaves.copies] = start.x[self._leaves.variables]
        start, hints = start._replace(x=start.x[self._kept]), self._leaves.hints(lifted.local)
        self._ends = Ends(rest, np.ones(len(lifted.edges), dtype=bool), host) if host.neighbours_only else None
        self._form = self._ends.cut if self._ends else rest
        self.tuner: LocalTuner | SumTuner
        self._stepper: Stepper
        if self._ends:
            self.tuner = LocalTuner(rest, start, gain, hints, self._ends)
            ended = TwoEndedStepper(self._ends, start, self._own_stepper)
            self._stepper, self._point = ended, ended.start
        else:
            self.tuner = SumTuner(rest, start, gain, hints, host)
            self._stepper, self._point = self._own_stepper(host), np.concatenate(start)
        self._reach = _REACH if self.tuner.any_is_curved else 2.0
        self._image, self._anchor, self._scratch = (self._point.copy() for _ in range(3))
        self.rounds, self._restarted, self._next_restart, self._first_step = 0, 0, _SHORTEST_STAY, 0.0
        self._refresh_gains()

    def _own_stepper(self, host: Host) -> Stepper:
        """The two round alike, so a curve at one agent changes no digit at another."""
        return (CurvedStepper if self.tuner.derivatives.is_curved else QuadraticStepper)(self._form, self._leaves, host)

    def _parts(self, point: Floats) -> State:
        x, z, y = self._form.parts(point)
        return State(x, z, y[: self._form.n_copies])

    @property
    def state(self) -> State:
        (kept, z, y), x = self._parts(self._image), np.empty(self.lifted.local.n_variables)
        x[self._kept], x[self._leaves.variables] = kept, self._leaf_values[self._leaves.copies]
        return State(x, self._ends.on_edges(z) if self._ends else z.copy(), y.copy())

    def advance(self) -> Report:
        """The rounds up to the next network-wide sum."""
        left = self._host.links.steps_left()
        # A warm start is soon over. So where sums are quick, each of its early restarts gets one.
        is_eager = self._is_warm and self._next_restart - self._restarted == _SHORTEST_STAY
        period = _SHORTEST_STAY if is_eager else ROUNDS_PER_SUM
        end = self.rounds + (period if left is None else min(left, period))
        if end == self.rounds:
            return self._report()._replace(estimate=np.inf)
        while self.rounds < end:
            pull = self._run_to(min(end, max(self._next_restart - self.tuner.notice, self.rounds + 1)))
            if self.rounds == end:
                report = self._report()
            self._go_on(pull)
        return report

    def _run_to(self, last: int) -> float:
        """The last round sets the image and leaves the point. Returns its pull."""
        pulls = _PULL / (np.arange(self.rounds, last) - self._restarted + 2)
        self._stepper.run(self._point, self._anchor, self._reach, pulls[:-1])
        self._image[:] = self._point
        self._stepper.run(self._image, self._anchor, 1.0, np.zeros(1))
        self.rounds, self._leaf_values = last, self._stepper.leaf_values
        return float(pulls[-1])

    def _go_on(self, pull: float) -> None:
        left = self._next_restart - self.rounds
        if left <= self.tuner.notice:
            self.tuner.steer(left, self._move(), self._parts(self._image), self._stepper.gains)
        if left:
            mix(self._point, self._image, self._anchor, self._reach, pull)
        else:
            self._point[:] = self._anchor[:] = self._image
            stays = max(round(_STAY_SHARE * self.rounds / _SHORTEST_STAY), 1)
            self._restarted, self._next_restart = self.rounds, self.rounds + stays * _SHORTEST_STAY
        if not left or (self.tuner.derivatives.is_curved and not self.rounds % ROUNDS_PER_SUM):
            self._refresh_gains()

    def _refresh_gains(self) -> None:
        self._stepper.gains = self.tuner.gains(self._parts(self._image))

    def _move(self, since: Floats | None = None) -> State:
        """To the image, by default from the anchor. It holds until the next call."""
        return self._parts(np.subtract(self._image, self._anchor if since is None else since, out=self._scratch))

    def _squares(self, state: State) -> Floats:
        """The squared primal and dual lengths, in the metric of the gains."""
        (x, z, y), gains = state, self._stepper.gains
        primal = dot(x, x / gains.tau) + dot(z, z * self._form.edge_share / gains.tau_edge)
        return np.array([primal, dot(y, y / gains.sigma)])

    def _report(self) -> Report:
        transport, image = self._host.transport, self._parts(self._image)
        objective = self._form.local.values(image.x)[0] + self._leaves.objective(self._leaf_values)
        own = _Sum(
            self._squares(self._move(self._point)).sum(),
            self._squares(image),
            transport.objective_share(objective),
            self._host.watch.votes(),
            self.tuner.summands(self._move(), self._stepper.gains),
        )
        total = summed(transport, own)
        self.tuner.hear(total.tuning, total.step, total.sizes, self.rounds)
        step, size = np.sqrt([total.step, total.sizes.sum()])
        self._first_step = self._first_step or step
        estimate = step and step / max(size, 1e-3 * self._first_step)
        return Report(self.rounds, estimate, transport.objective(objective, total.objective), Watch.halt(total.votes))
