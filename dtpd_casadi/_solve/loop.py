"""The one loop that drives any method to a verdict."""

from __future__ import annotations

import numpy as np

from .._methods import Continuation, Method, SideProblems
from .._solution import Status
from .._verdicts import Candidate, Checked, Referee
from .proofs import Proofs
from .track import Ending as Ending
from .track import Incumbent, Listener, Track

_PATIENCE, _MOST_RESTS = 300_000, 10
"""The least work after which a run is given up; or the checks in a row at which its state has not moved."""
_STUCK_WORK, _HOPELESS_WORK = 1.5, 5
"""Times the work at the residual's last halving: side problems start at the first, and the run ends at the second."""
_STUCK_DRIFT, _EARLIEST_PROOF = 1.5, 2000
"""Side problems wait for this drift of the gain, in decades, or this work. Sooner, they would slow easy solves."""
_PROOF_SHARE = 0.5, 4
"""The least and the most work for a side problem, over the main run's. It rises with the drift."""
_EARLY_SHARE = 0.2
"""Of that, while the main run has a stronger step to try. More would delay that step."""
_NEARLY_SOLVED = 1e-7
"""Once the residual has been this small, no proof is sought until the run is given up, or the gain soars."""
_SOARED = 3
"""The rise of the gain, in decades, that suggests rows with no room. Less would slow hard, well-posed solves."""
_CONTINUATION_SHARE, _NEARLY_FEASIBLE = 8, 1e-4
"""Once the continuation has come this near to feasible, it gets so many times the main run's work."""


class _Headway:
    """What the checks say of how the main run is going."""

    def __init__(self, main: Track) -> None:
        self._main, self._milestone, self._halved_at, self._rests = main, np.full(3, np.inf), np.zeros(3), 0

    def note(self, checked: Checked) -> None:
        report, tuner = self._main.report, self._main.method.tuner
        work, is_long = report.work, report.work > _EARLIEST_PROOF
        # A state at rest may still move on, as the box around an open bound follows it.
        self._rests = 0 if report.estimate > 0 else self._rests + 1
        # In a large model, the worst row can stay as it is while the gap closes, or the steps shrink.
        # With no optimum to find, the estimate falls only as the state grows: like one over the work.
        now = np.array([checked.residual, checked.residuals.gap, report.estimate * work])
        if (is_halved := now < self._milestone / 2).any():
            self._milestone[is_halved], self._halved_at[is_halved], self._rests = now[is_halved], work, 0
        drift = np.log10(tuner.gain / tuner.first_gain)  # With no optimum to find, the gain keeps moving one way.
        last_headway = self._halved_at[: 2 if drift > _SOARED else 3].max()  # A soaring gain also shrinks the steps.
        is_stuck = work > _STUCK_WORK * last_headway and (is_long or abs(drift) > _STUCK_DRIFT)
        # Exact steps leave the gain as it is, but come near to feasible.
        is_near = is_long and tuner.any_is_curved and checked.residuals.primal < _NEARLY_SOLVED
        self.is_hopeless = self._rests > _MOST_RESTS or work > max(_PATIENCE, _HOPELESS_WORK * last_headway)
        self.lacks_room = is_stuck and (drift > _SOARED or is_near)
        self.needs_proof = self.is_hopeless or self.lacks_room or (is_stuck and self._milestone[0] > _NEARLY_SOLVED)
        self.proof_work = _PATIENCE if self.is_hopeless else work * np.clip(abs(drift), *_PROOF_SHARE)
        self.proof_work *= _EARLY_SHARE if report.has_more_to_try else 1.0


class VerdictLoop:
    """Runs the flow until the referee gives a verdict, or a limit ends it."""

    def __init__(self, problems: SideProblems, referee: Referee, tol: float, listener: Listener) -> None:
        self._problems, self._referee, self._tol, self._listener = problems, referee, tol, listener
        self.incumbent, self._proofs = Incumbent(referee, tol), Proofs(problems, referee, tol, listener)
        self._continued: Track | None = None
        self._last_stage: Candidate | None = None
        self._stage_share = 1

    def drive(self, method: Method) -> Ending:
        main = Track(method, self._referee, self._tol, self._listener)
        headway = _Headway(main)
        while True:
            if not (main.advance() or main.halt):
                continue
            checked = self.incumbent.check(main)
            if checked.residual <= self._tol and not main.report.halt:
                return Ending(Status.OPTIMAL)
            if main.halt:
                return Ending(main.halt)
            if not np.isfinite(method.tuner.gain):
                return Ending(Status.STALLED, self._referee.overflow())
            headway.note(checked)
            if ending := self.incumbent.settle_for_eased(at_once=headway.is_hopeless):
                return ending
            if main.report.is_lost and (ending := self._proofs.seek_feasible(main, _EARLIEST_PROOF, linear_only=True)):
                return ending
            if headway.needs_proof and (ending := self._proofs.search(main, headway.proof_work)):
                return ending
            if headway.lacks_room and (ending := self._continue_in_stages(main)):
                return ending
            if headway.is_hopeless:
                return Ending(Status.STALLED, self._referee.hairline)

    def _continue_in_stages(self, main: Track) -> Ending | None:
        """The last resort, for rows that leave no room."""
        if main.report.has_more_to_try:
            return None
        track = self._continued = self._continued or Track(
            Continuation(self._problems, main.method.tuner.first_gain), self._referee, self._tol, self._listener
        )
        stages = track.method
        assert isinstance(stages, Continuation)
        while track.report.work < self._stage_share * main.report.work and not stages.is_spent:
            is_due = track.advance() or stages.has_settled
            if track.halt:
                return Ending(track.halt)
            if not is_due:
                continue
            if (checked := self.incumbent.check(track)).residual <= self._tol:
                return Ending(Status.OPTIMAL)
            # Between two stages, the part of the multipliers that balances the cost drops out.
            track.earlier = self._last_stage or track.earlier
            if ending := self.incumbent.settle_for_eased(False) or self._proofs.clash(track):
                return ending
            if stages.has_settled:
                self._stage_share = _CONTINUATION_SHARE if checked.residuals.primal < _NEARLY_FEASIBLE else 1
                self._last_stage = track.candidate
                stages.go_on(self._referee.allowance * (checked.eased.residual > self._tol))
        return self.incumbent.settle_for_eased(stages.is_spent)
