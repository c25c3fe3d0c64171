"""Runs on a model that is not convex, where one may circle, or end at a saddle point or a maximum.

Exact steps end with a second-order test. Gradient steps serve kinks and stalls, and have none: they are retried and
tested from starts that each agent draws for itself. The referee compares the runs, so all ranks act alike.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._agents import State
from .._methods import Method, exact_turn
from .._prepare import Prepared
from .._presolve import nudged, off_bounds
from .._processes import Team
from .._solution import Status
from .._verdicts import Candidate, Checked, Referee, advice, is_better
from .loop import Ending

_PATIENCE = 1000
"""The least rounds in which a run must halve its residual. Less would break off more runs that are only slow."""
_MOST_RETRIES, _STIFFENING = 4, 10.0
"""Each retry has twice the patience of the last, and this factor more on its first gain: steadier, and slower."""
_CLOSE = 0.1
"""A retry goes on from a point with this residual. Otherwise it starts anew."""
_NUDGE = 0.2
"""How far from a KKT point its test starts, as a share of each variable's size. Less leaves a flat saddle slowly."""
_MOST_MOVES = 8
"""From one KKT point to a better one. A large model could offer a better one for ever."""
_LIMITS = Status.TIME_LIMIT, Status.ROUND_LIMIT
SADDLE = " It is a saddle point or a maximum. Give other starting values."

Point = tuple[Candidate, Checked]
Stop = Callable[[int, Point | None], bool]
"""Whether to end a run as stalled, given its rounds and its best point."""


class Run(NamedTuple):
    """A method that was driven to an ending, and its best point."""

    method: Method
    ending: Ending
    best: Point

    @property
    def status(self) -> Status:
        return self.ending.status

    @property
    def state(self) -> State:
        """The best point, whole, with this process's latest transfers."""
        return State(self.best[0].x, self.method.state.z, self.best[0].y)


def first_start(prepared: Prepared) -> State:
    cold = prepared.cold_start()
    return cold._replace(x=off_bounds(prepared.reduced, cold.x)) if prepared.convexity.warnings else cold


@dataclass(frozen=True, eq=False)
class LocalSearch:
    prepared: Prepared
    cold: State
    team: Team
    referee: Referee
    tol: float
    launch: Callable[[State], Method]
    drive: Callable[[Method, Stop], Run]

    def best_run(self, first: Method) -> Run:
        convexity = self.prepared.convexity
        if self.team.jury.all_say(convexity.verdict == "proved" and not convexity.conditional.any()):
            return self.drive(first, _stuck(np.inf))
        run = self.drive(first, _stuck(_PATIENCE, self._is_in_doubt))
        run = self._settled(run, 0, partial(self._near, self.cold, 1.0))
        for move in range(_MOST_MOVES):
            if run.status is not Status.OPTIMAL or not self._is_in_doubt(run.best):
                break
            run, tested = self._tested(run, move), run
            if run.best is tested.best:
                break
        if run.status in (Status.STALLED, *_LIMITS):
            last = self.referee.check(self.referee.collect(run.method.state))
            cause = advice(self.prepared, run.best[1], last) or self.referee.doubt()
            return run._replace(ending=Ending(run.status, run.ending.message + cause * (run.ending.message != SADDLE)))
        return run

    def _is_in_doubt(self, point: Point) -> bool:
        return not self.team.jury.all_say(self.referee.convexity(*point, self.tol).verdict != "not convex")

    def _settled(self, run: Run, retries: int, anew: Callable[[int], State], rival: Checked | None = None) -> Run:
        """Retry while runs stall, or fall back to a point as bad as the rival. Then drive the closest to its end."""
        stalled: list[Run] = []
        while True:
            if run.status is Status.STALLED:
                stalled.append(run)
            elif not rival or run.status is not Status.OPTIMAL or self._beats(run.best, rival):
                break
            if retries == _MOST_RETRIES:
                run = self.drive(min(stalled, key=_residual).method, _stuck(np.inf)) if stalled else run
                break
            if run.status is Status.STALLED and _residual(run) < _CLOSE:
                method = self._stiff(self._near(run.state, 0.0, 0), retries % 2)
            else:
                method = self._stiff(anew(retries), retries + 1)
            run, retries = self.drive(method, _stuck(_PATIENCE * 2**retries)), retries + 1
        return run._replace(best=min([run, *stalled], key=_residual).best)

    def _tested(self, run: Run, move: int) -> Run:
        """The run that goes on from a better point nearby, if a step to either side leads to one. Else the same."""
        rival, exact = run.best[1], exact_turn(run.method)
        way = exact.way_down() if exact else None
        for share in () if exact and not way else (_NUDGE, -_NUDGE):
            start = self._near(run.state, share, move)
            if exact and way and exact_turn(run.method):
                exact.step_along(way, share)
                trial, better = self._trial(run.method, rival)
            else:
                trial, better = self._trial(self._stiff(start, 1), rival)
            if better:
                trial = self._settled(trial, 1, lambda _: start, rival)  # noqa: B023  (it is called at once)
                if self._beats(trial.best, rival):
                    return trial
                ending = Ending(Status.STALLED) if trial.status is Status.OPTIMAL else trial.ending
                return Run(trial.method, ending, better)
            if trial.status in (Status.INTERRUPTED, Status.UNBOUNDED):
                return run._replace(ending=trial.ending)
            if trial.status in _LIMITS and not (way and way.curves_down):
                return run._replace(ending=Ending(Status.OPTIMAL, " A limit ended the search for one nearby."))
        return run._replace(ending=Ending(Status.STALLED, SADDLE)) if way and way.curves_down else run

    def _trial(self, method: Method, rival: Checked) -> tuple[Run, Point | None]:
        """A run, and a point of it that beats the rival. Without one, it is short."""
        better, first, next_look, is_stuck = self._better(method, rival), None, 0, _stuck(_PATIENCE)

        def stop(rounds: int, best: Point | None) -> bool:
            nonlocal better, first, next_look
            first = rounds if first is None else first
            rounds -= first
            if not better and rounds >= next_look:
                better, next_look = self._better(method, rival), 2 * rounds
            return is_stuck(rounds, best) or (not better and rounds > _PATIENCE)

        trial = self.drive(method, stop)
        return trial, trial.best if self._beats(trial.best, rival) else better

    def _better(self, method: Method, rival: Checked) -> Point | None:
        candidate = self.referee.collect(method.state)
        return point if self._beats(point := (candidate, self.referee.check(candidate)), rival) else None

    def _beats(self, point: Point, rival: Checked) -> bool:
        return is_better(point[1], rival, self.tol, self.team.jury)

    def _stiff(self, start: State, level: int) -> Method:
        method = self.launch(start)
        method.tuner.stiffen(_STIFFENING**level)
        return method

    def _near(self, state: State, share: float, turn: int) -> State:
        """This process's part of a state that is moved at random."""
        seed = [turn, self.team.jury.rank * self.team.jury.is_private]
        x = nudged(self.prepared.reduced, state.x, share, seed)
        part = self.team.dealer.select(State(x, self.cold.z, state.y))
        return part if state is self.cold else part._replace(z=state.z)


def _residual(run: Run) -> float:
    return run.best[1].residual


def _stuck(patience: float, is_in_doubt: Callable[[Point], bool] = bool) -> Stop:
    """Stops a run that has not halved its residual for more than half of its rounds. A convex one is only slow."""
    milestone, since = np.inf, 0

    def is_stuck(rounds: int, best: Point | None) -> bool:
        nonlocal milestone, since
        if best and best[1].residual < milestone / 2:
            milestone, since = best[1].residual, rounds
        if not best or rounds <= 2 * since + patience:
            return False
        since = rounds
        return is_in_doubt(best)

    return is_stuck
