"""A run under the referee's eye: when it is checked, and which of its points are kept."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._methods import Method, Report
from .._solution import Status
from .._verdicts import Candidate, Checked, Referee

_FIRST_CHECK = 200
"""The work after which an unfinished run is first checked, whatever its estimate."""
_CHECK_SPACING = 1.4
"""The work grows by this factor between routine checks. Closer ones end a solve sooner, but each gathers the point."""
_TRUSTED_RESIDUAL = 1e-2
"""Below this, the residual is about proportional to the agents' estimate, and calibrates it."""
_EASING_WAIT = 1.9
"""A point that passes only with its gap eased is taken once the work has grown by this factor with no better one."""
_NO_ROOM = " The rows leave next to no room, so the cost is sensitive to the last digits of their limits."

Listener = Callable[[Report, Method], Status | None]
"""Hears each report, and may name a limit that has been reached."""


@dataclass(frozen=True)
class Ending:
    status: Status
    message: str = ""


class Track:
    """A run, its last two checked candidates, and when the next check is due."""

    def __init__(self, method: Method, referee: Referee, tol: float, listener: Listener) -> None:
        self.method, self._referee, self._tol, self._listener = method, referee, tol, listener
        self.candidate = self.earlier = referee.collect(method.state)
        self.report = Report(0, np.inf, np.nan, None)
        self.halt: Status | None = None
        self._residual_per_estimate, self._next_work, self._next_estimate = 1.0, _FIRST_CHECK, tol

    def advance(self) -> bool:
        """Work a little, and say whether a check is due: the estimate promises an answer, or the last is long ago."""
        report = self.report = self.method.advance()
        limit = self._listener(report._replace(estimate=report.estimate * self._residual_per_estimate), self.method)
        self.halt = report.halt or limit
        return report.is_promising or not report.estimate > self._next_estimate or report.work >= self._next_work

    def check(self, measure: Callable[[Checked], float] = lambda checked: checked.residual) -> Checked:
        self.earlier, self.candidate = self.candidate, self._referee.collect(self.method.state)
        self._next_work = max(self._next_work, int(_CHECK_SPACING * self.report.work))
        checked, estimate = self._referee.check(self.candidate), self.report.estimate
        if 0 < estimate < np.inf and 0 < measure(checked) < _TRUSTED_RESIDUAL:
            self._residual_per_estimate = measure(checked) / estimate
        hoped = 2 * self._tol / self._residual_per_estimate
        self._next_estimate = min(max(hoped, estimate / 1e3), estimate / 2) if estimate < 1e3 * hoped else hoped
        return checked


class Incumbent:
    """The best point of the runs on the problem itself, and the best that passes with its gap eased."""

    def __init__(self, referee: Referee, tol: float) -> None:
        self._referee, self._tol = referee, tol
        self.best: tuple[Candidate, Checked] | None = None
        self._eased: tuple[Candidate, Checked] | None = None

    def check(self, track: Track) -> Checked:
        checked = track.check()
        if self.best is None or checked.residual < self.best[1].residual:
            self.best = track.candidate, checked
        if checked.eased.residual <= self._tol and not (self._eased and checked.residual > self._eased[1].residual / 2):
            self._eased, self._finder, self._found_at = (track.candidate, checked), track, track.report.work
        return checked

    def settle_for_eased(self, at_once: bool) -> Ending | None:
        if not self._eased or not (at_once or self._finder.report.work > _EASING_WAIT * self._found_at):
            return None
        self.best = self._eased[0], self._eased[1].eased
        return Ending(Status.OPTIMAL, self._referee.hairline or _NO_ROOM)
