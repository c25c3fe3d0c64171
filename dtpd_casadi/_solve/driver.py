"""`solve`: prepare the problem, run a method, and report the referee's verdict."""

from __future__ import annotations

import logging
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._agents import Agents
from .._checkpoints import CheckpointSchedule
from .._errors import DtpdError
from .._faults import before_solve
from .._options import Options, refuse_unknown
from .._prepare import prepare
from .._problem import Problem
from .._processes import Posed, Team, conversation, one_model_team, private_team
from .._solution import Progress, Solution, Status, WarmStart
from .._watch import OutOfTime, Watch
from .choice import require_fit, required_method
from .local_search import first_start
from .party import Party
from .run import Solve
from .single_run import only_start

_LOGGER = logging.getLogger("dtpd")
_NO_TIME = "Stopped at the time limit during set-up, before the agents had a point. Raise time_limit."


def solve(
    problem: Problem,
    agents: Agents | int | None = None,
    graph: Any = None,
    *,
    comm: Any = None,
    shared: Mapping[str, int] | None = None,
    warm_start: WarmStart | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_notice: Callable[[str], None] = _LOGGER.warning,
    **options: Any,
) -> Solution:
    """Solve by the D-TPD flow. Each variable is its own agent unless `agents` gives the owners or their number.

    `graph` is a networkx graph, a list of edges over the agents' labels, or the name of a common graph. With an mpi4py
    `comm`, every rank gives the same problem; or each gives its own, and `shared` maps a name to each row that adds up
    over the ranks. With `network` in place of `comm`, `on_notice` is told who is silent or refused. The other options
    are those of docs/options.md. Ctrl-C ends the solve with its best point.
    """
    with before_solve(comm):
        refuse_unknown(options, (option.name for option in fields(Options)))
        if warm_start and not isinstance(warm_start, WarmStart):
            raise DtpdError("warm_start must be the `warm_start` of an earlier solution, or None.")
        settings = Options(**options)
        require_partners(comm, settings.network, shared, graph)
        if settings.network and settings.method == "cvodes":
            raise DtpdError('network needs method="rounds": "cvodes" runs in one process and passes no messages.')
        settings = replace(settings, method="rounds" if settings.network else required_method(settings, comm))
    require_fit(settings, problem.n_variables)
    watch = Watch(settings.time_limit)
    try:
        with np.errstate(all="ignore"), watch.catching(*_signals(settings)), _team(comm, shared, settings) as team:
            if settings.network and shared is not None:
                return Party(problem, shared, settings, watch, on_progress, _launch).solve(warm_start, on_notice)
            posed = team.agreement.pose(problem, agents, graph, settings)
            return team.agreement.announce(_solution(posed, team, watch, warm_start, on_progress))
    except KeyboardInterrupt:
        return Solution(Status.INTERRUPTED, "Interrupted during set-up.", settings.method or "none", 0, watch.seconds)


def assist(comm: Any) -> None:
    """Run this rank's share of the agents of the problem that rank 0 solves. Rank 0 reports any fault."""
    watch, options = Watch(None), Options()
    with (
        suppress(DtpdError, KeyboardInterrupt),
        np.errstate(all="ignore"),
        watch.catching(*_signals(options)),
        _team(comm, None, options) as team,
    ):
        _solution(team.agreement.pose(None, None, None, options), team, watch, None, None)


def _solution(
    posed: Posed, team: Team, watch: Watch, warm: WarmStart | None, on_progress: Callable[[Progress], None] | None
) -> Solution:
    path = posed.options.checkpoint
    run = _launch(
        posed, team, watch, CheckpointSchedule(path, posed.problem, team, watch) if path else None, on_progress
    )
    return run.solution_from(warm) if isinstance(run, Solve) else run


def _launch(
    posed: Posed,
    team: Team,
    watch: Watch,
    checkpoints: CheckpointSchedule | None,
    on_progress: Callable[[Progress], None] | None,
) -> Solve | Solution:
    """A `Solution`, if the time is up before the solve is ready to start."""
    problem, agents, graph, options = posed
    cold = None
    with suppress(OutOfTime), watch.breaking_in():
        shared, is_default = team.agreement.shared, options.method is None
        prepared = prepare(problem, agents, graph, options.seed, shared, options.neighbours_only, is_default)
        cold = (only_start if prepared.neighbours_only else first_start)(prepared)
    if not team.jury.all_say(cold is not None) or cold is None:
        return Solution(Status.TIME_LIMIT, _NO_TIME, options.method or "none", 0, watch.seconds)
    return Solve(prepared, cold, options, team, watch, checkpoints, on_progress)


def _signals(options: Options) -> list[signal.Signals]:
    """SIGTERM ends the process at once, unless there is a checkpoint to save or the program has asked otherwise."""
    handler = signal.getsignal(signal.SIGTERM)
    waits = callable(handler) or (options.checkpoint and handler is signal.SIG_DFL)
    return [signal.SIGINT, signal.SIGTERM] if waits else [signal.SIGINT]


@contextmanager
def _team(comm: Any, shared: Mapping[str, int] | None, options: Options) -> Iterator[Team]:
    # BLAS's idle threads spin, and so starve the ranks or parties that share their cores.
    with nullcontext() if comm is None and not options.network else threadpool_limits(options.threads or 1, "blas"):
        if comm is None:
            yield Team()
            return
        with conversation(comm, is_private=shared is not None) as channel:
            yield one_model_team(channel) if shared is None else private_team(channel, shared)


def require_partners(comm: Any, network: str | None, shared: Any, graph: Any) -> None:
    if network is None:
        if comm is None and shared is not None:
            raise DtpdError("The option shared ties this model to those of others, so it needs comm or network too.")
    elif comm is not None or graph is not None:
        raise DtpdError("The network file says who talks to whom. Leave out the options comm and graph.")
    elif shared is None:
        raise DtpdError("The option network needs shared: what this model has in common with others, or [] to relay.")
