"""Which method and which local step a solve takes, and what it tells the user of that."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._agents import Lifted, State, by_owner, regions, ties
from .._convexity import SWITCHES, read
from .._errors import DtpdError
from .._methods import Cvodes, CvodesFirst, GradientRounds, Host, Links, Method, Opening, Turns
from .._options import Options, usable_cores
from .._prepare import Prepared
from .._problem import Ints, nonlinear_variables
from .._processes import Team
from .._watch import Watch

LARGEST_FOR_CVODES = 50_000
"""Variables."""
_TINY, _MODERATE = 300, 8000
"""Variables, copies and edges. By default CVODES takes a tiny model, or a moderate one that is curved all over."""
_DEFAULT_BUDGET = 0.1
"""The share of its budget that CVODES has where the user did not ask for it."""
_REGIONS = 4
"""The fewest that still distribute. More would share more rows, and take more rounds."""
_SLOW_TRIP = 8
"""Hops of a sum from which gradient steps do not wait for it."""
_REGION, _MOST_TIES = 5, 400
"""Declared agents that heed only their neighbours take exact steps if, on average, they have more variables than the
first and at most so many shared rows. The work on a matrix gain goes with the cube of its rows."""

_HANDED_OVER = 'CVODES was slow on this model, so rounds took over. method="rounds" starts with them.'
_TURNED_EXACT = 'Gradient steps were slow, so the agents took exact steps. local_step="gradient" prevents that.'
_MERGED = (
    f"Gradient steps would be slow, so {{:,}} agents were merged into {_REGIONS} regions that took exact steps. "
    "Give `agents` to keep them apart."
)
_STALLED = "Exact steps stalled, so gradient steps took turns with them."


def required_method(options: Options, comm: Any) -> str | None:
    """None leaves the choice to `Choice`."""
    needs = {"comm": comm is not None, "loss": options.loss, "delay": options.delay, "local_step": options.local_step}
    needs |= {"max_rounds": options.max_rounds is not None, "neighbours_only": options.neighbours_only}
    asked = [name for name, is_given in needs.items() if is_given]
    if asked and options.method == "cvodes":
        raise DtpdError(f'{asked[0]} needs method="rounds": "cvodes" runs in one process and passes no messages.')
    return "rounds" if asked else options.method


def require_fit(options: Options, size: int) -> None:
    if options.method == "cvodes" and size > LARGEST_FOR_CVODES:
        raise DtpdError(
            f"This model is too large for CVODES: it has {size:,} variables, and the limit is {LARGEST_FOR_CVODES:,}. "
            'Choose method="rounds" (--method rounds on the command line).'
        )


class Choice:
    """Starts the main run and the side problems of one solve."""

    def __init__(self, prepared: Prepared, options: Options, team: Team, watch: Watch, links: Links) -> None:
        self._prepared, self._options, self._jury = prepared, options, team.jury
        is_convex = team.jury.all_say(prepared.is_convex)
        self._owners = int(np.count_nonzero(np.bincount(prepared.agents.owner)))
        is_set = prepared.agents.declared or prepared.graph or options.loss or options.delay or prepared.neighbours_only
        self._may_merge = not is_set and team.transport.size == 1 and self._owners > _REGIONS
        # What a private rank sends in a round must not depend on how many others there are.
        overlaps = bool(is_set or options.method) and links.trip >= _SLOW_TRIP and not team.jury.is_private
        threads = options.threads or (1 if team.transport.size > 1 else usable_cores())
        self.host = Host(
            team.transport, watch, links, threads, options.tol, options.neighbours_only, is_convex, overlaps
        )
        self._opening = self._choose_opening()
        self.method = options.method or ("cvodes" if is_convex and _cvodes_serves(prepared.lifted) else "rounds")
        self._cvodes: CvodesFirst | None = None
        self._rounds: Method | None = None
        self._region: Ints | None = None

    def _choose_opening(self) -> Opening | None:
        """The first line that applies. None keeps to gradient steps."""
        prepared, step, all_say = self._prepared, self._options.local_step, self._jury.all_say
        if step == "gradient":
            return None
        if not self.host.is_convex:
            has_kinks = any(read(group.shape).varying(SWITCHES) for group in prepared.reduced.terms)
            return Opening.EXACT_IN_REGIONS if all_say(step == "exact" or not has_kinks) else Opening.GRADIENT
        if self.host.neighbours_only:
            return self._opening_among_neighbours()
        if step == "exact":
            return Opening.EXACT
        if self._jury.is_private:  # Hops count, and rows of a rank's own slow gradient steps down.
            has_only_ties = all_say(prepared.reduced.n_rows <= len(prepared.shared))
            return Opening.GRADIENT if has_only_ties else Opening.EXACT_IF_CHEAP
        if self._may_merge:
            return Opening.GRADIENT
        if all_say(prepared.reduced.n_variables <= self._owners):  # Then a gradient step is exact already.
            return None
        is_small = all_say(prepared.reduced.n_variables <= _REGION * self._owners)
        return Opening.GRADIENT if is_small else Opening.EXACT_IF_CHEAP

    def _opening_among_neighbours(self) -> Opening | None:
        """By the agents as given: what presolve leaves of them depends on their data."""
        agents, all_say, count = self._prepared.as_given, self._jury.all_say, max(len(self._prepared.as_given), 1)
        if self._options.local_step == "exact" and not all_say(len(agents.owner) <= count):
            return Opening.EXACT
        members = np.diff(by_owner(ties(self._prepared.original)[0], agents.owner).indptr)
        if not all_say(members[members > 1].sum() + len(self._prepared.shared) <= _MOST_TIES * count):
            return None
        is_small = all_say(not agents.declared or len(agents.owner) <= _REGION * count)
        return Opening.GRADIENT if is_small else Opening.EXACT

    def main_run(self, lifted: Lifted, start: State, gain: float | None) -> Method:
        def start_rounds(nearer: State | None = None) -> Method:
            self._rounds = self._steps(self._opening, lifted, start, gain, nearer)
            return self._rounds

        if self.method == "rounds":
            return start_rounds()
        budget = 1.0 if self._options.method else _DEFAULT_BUDGET
        self._cvodes = CvodesFirst(Cvodes(lifted, start, gain, self.host.watch, budget), start_rounds)
        return self._cvodes

    def side_problem(self, lifted: Lifted, start: State) -> Method:
        """Gradient steps come first, since a proof needs few digits."""
        return self._steps(self._opening and Opening.GRADIENT, lifted, start, None, None)

    def _steps(
        self, opening: Opening | None, lifted: Lifted, start: State, gain: float | None, nearer: State | None
    ) -> Method:
        if not opening:
            return GradientRounds(lifted, nearer or start, gain, self.host)
        return Turns(lifted, start, gain, self.host, opening, self._regions if self._may_merge else None, nearer)

    def gradient_steps(self, lifted: Lifted, start: State, gain: float | None = None) -> GradientRounds:
        """For the searches that the referee steers, which go by the latest sum."""
        return GradientRounds(lifted, start, gain, self.host._replace(overlaps=False))

    def _regions(self) -> Ints:
        if self._region is None:
            agents = self._prepared.agents
            self._region = np.zeros(len(agents), dtype=np.intp)
            self._region[agents.owner] = regions(self._prepared.reduced, _REGIONS, agents, _REGIONS / 2).owner
        return self._region

    @property
    def cvodes_work(self) -> int:
        return self._cvodes.cvodes.work if self._cvodes else 0

    @property
    def agents(self) -> int:
        is_merged = self._may_merge and isinstance(self._rounds, Turns) and self._rounds.exact
        return _REGIONS if is_merged else len(self._prepared.agents)

    @property
    def notes(self) -> list[str]:
        notes = [_HANDED_OVER] if self._cvodes and self._rounds else []
        if isinstance(turns := self._rounds, Turns) and turns.exact:
            if turns.has_stalled and turns.opening is not Opening.GRADIENT:
                notes.append(_STALLED)
            if self._may_merge or turns.opening is Opening.GRADIENT:
                notes.append(_MERGED.format(len(self._prepared.agents)) if self._may_merge else _TURNED_EXACT)
        return notes


def _cvodes_serves(lifted: Lifted) -> bool:
    size = lifted.local.n_variables + lifted.n_copies + len(lifted.edges)
    return size <= _TINY or (size <= _MODERATE and bool(nonlinear_variables(lifted.local).all()))
