"""The search for a proof that there is no optimum: first for a feasible point or a clash, and then for a ray."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._methods import SideProblems
from .._solution import Status
from .._verdicts import Candidate, Checked, Referee
from .track import Ending, Listener, Track

LOOSEST_FEASIBLE = 1e-8
"""A point is sought this feasible, however loose `tol` is."""
_AT_REST = 1e-14
"""The estimate at which the search for a ray is given as much work again, and no more."""


class Proofs:
    """Each search goes on where it left off."""

    def __init__(self, problems: SideProblems, referee: Referee, tol: float, listener: Listener) -> None:
        self._problems, self._referee, self._listener = problems, referee, listener
        self._tol, self._ray_work = min(tol, LOOSEST_FEASIBLE), np.inf
        self._feasible: tuple[Candidate, Checked] | None = None
        self._violations: dict[bool, Track] = {}
        self._ray: Track | None = None

    def search(self, main: Track, work: float) -> Ending | None:
        """In the main run's drift, and then in side problems until they have had this much work."""
        if ending := self.clash(main) or self.seek_feasible(main, work):
            return ending
        return (self._runaway(main.candidate, main.earlier) or self._seek_ray(main, work)) if self._feasible else None

    def clash(self, track: Track) -> Ending | None:
        message = not self._feasible and self._referee.infeasibility(track.candidate, track.earlier)
        return Ending(Status.INFEASIBLE, message) if message else None

    def _runaway(self, later: Candidate, earlier: Candidate) -> Ending | None:
        message = self._feasible and self._referee.unboundedness(later, earlier, self._feasible[1])
        return Ending(Status.UNBOUNDED, message) if message else None

    def seek_feasible(self, main: Track, work: float, linear_only: bool = False) -> Ending | None:
        """A row that is not convex can be in no proof, and its price may spoil one. Linear rows alone are quick."""
        if not (track := self._violations.get(linear_only)):
            run = self._problems.least_violation(main.method.tuner, linear_only)
            track = self._violations[linear_only] = Track(run, self._referee, self._tol, self._listener)
        while not self._feasible and track.report.work < work and track.report.estimate > _AT_REST * linear_only:
            is_due = track.advance()
            if track.halt:
                return Ending(track.halt)
            if is_due and (checked := track.check(lambda found: found.residuals.primal)).residuals.primal <= self._tol:
                self._feasible = track.candidate, checked
            elif is_due and (ending := self.clash(track)):
                return ending
        return None

    def _seek_ray(self, main: Track, work: float) -> Ending | None:
        assert self._feasible
        track = self._ray = self._ray or Track(
            self._problems.steepest_ray(main.method.tuner), self._referee, _AT_REST, self._listener
        )
        next_check, origin = 1e-9, self._feasible[0].x
        while track.report.work < min(work, self._ray_work) and track.report.estimate > 0:
            track.advance()
            if track.halt:
                return Ending(track.halt)
            if track.report.estimate <= _AT_REST:  # A ray that is short beside the multipliers lacks digits yet.
                self._ray_work = min(self._ray_work, 2 * track.report.work)
            if track.report.estimate <= next_check:
                next_check = track.report.estimate / (30 if track.report.estimate > _AT_REST else 2)
                ray = self._referee.collect(track.method.state)
                # Far out, what presolve had defined by a curve moves in a straight line too.
                if ending := self._runaway(*(replace(ray, x=origin + far * ray.x) for far in (2e12, 1e12))):
                    return ending
        return None
