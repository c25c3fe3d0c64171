"""`dtpd solve`."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from dtpd_casadi import DtpdError
from dtpd_casadi._faults import before_solve

from .._components import is_kernel
from .._config import DtpdConfig, configure
from . import ranks
from .flags import add_network_flags, add_option_flags, given_options
from .model_file import add_model_arguments, load_from_arguments
from .output import Exit, check_output, check_plot, print_json, print_text, stdout_to_stderr

if TYPE_CHECKING:
    from dtpd_casadi._solve import Progress

    from .._solving import SolveOutcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_network_flags(parser)
    parser.add_argument("--compare", action="store_true", help="solve with IPOPT too, and check both answers")
    parser.add_argument("--backend", choices=("cyipopt", "casadi"), help="the binding of IPOPT; implies --compare")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--all", action="store_true", help="print every line of a long table")
    parser.add_argument("--plot", metavar="FILE", help="plot convergence and the allocation, beside IPOPT's")
    parser.add_argument("--tee", action="store_true", help="print the solver's log to stderr")
    text = "with --network: the shared constraints and variables, each as COMPONENT or AGREED_NAME=COMPONENT"
    parser.add_argument("--shared", metavar="NAME", nargs="*", action="extend", help=text)
    parser.add_argument("--ranks", metavar="N", type=int, help="deal the agents to N MPI processes")
    add_option_flags(parser)


def run(args: argparse.Namespace) -> int:
    if args.network is None and args.shared is None:
        return ranks.run_on_ranks(args, _solve)
    if args.network is None or args.shared is None:
        raise DtpdError("--network and --shared go together. A party that only relays gives --shared with no name.")
    if args.ranks is not None or args.compare or args.backend:
        raise DtpdError("A party is one process with a part of the model. Leave out --ranks, --compare and --backend.")
    with ranks.sigterm_as_ctrl_c():
        return _solve(args, None)


def _solve(args: argparse.Namespace, comm: Any) -> int:
    with before_solve(comm):
        ranks.follow_launcher(comm)
        from dtpd_casadi._ipopt import choose_backend

        from .._solving import solve_model

        config = configure(DtpdConfig(), given_options(args), {"tee": [sys.stderr] if args.tee else False})
        config.comm = comm
        _check_outputs(args)
        if args.backend:
            choose_backend(args.backend)
        model = load_from_arguments(args)
        config.agents = args.agents
        config.shared = None if args.shared is None else [_shared(model, word) for word in args.shared]
    with stdout_to_stderr(), _progress(shown=not args.tee) as on_progress:
        finished = solve_model(model, config, time.perf_counter(), on_progress=on_progress)
    return _conclude(finished, args)


def _shared(model: Any, word: str) -> Any:
    agreed, _, name = word.rpartition("=")
    found = None
    with suppress(AssertionError, AttributeError, OSError, TypeError, ValueError):  # Pyomo's parser has several.
        found = attrgetter(name)(model) if is_kernel(model) else model.find_component(name.strip())
    if found is None:
        raise DtpdError(f"The model has no component named {name!r}. Give --shared its names with spaces between them.")
    return {agreed.strip(): found} if agreed else found


def _conclude(finished: SolveOutcome, args: argparse.Namespace) -> Exit:
    """Compare, print and plot."""
    from .._tools import compare_outcome, refutes
    from . import report

    comparing = args.compare or args.backend is not None
    comparison, interrupted = None, finished.solution.status.value == "userInterrupt"
    if comparing or (args.plot and finished.solution.x is not None and not args.network):
        try:
            with stdout_to_stderr():
                comparison = compare_outcome(finished, args.backend)
        except KeyboardInterrupt:
            interrupted = True
    shown = comparison if comparing else None
    if args.json:
        print_json(report.as_json(finished, shown))
    else:
        print_text(report.as_text(finished, shown, args.all))
    if interrupted:
        return Exit.INTERRUPTED
    plotted = not args.plot or report.plot(finished, comparison, args.plot)
    if finished.solution.status.value != "optimal":
        return Exit.NO_OPTIMUM
    if shown and refutes(shown, finished.sign):
        return Exit.REFUTED
    return Exit.OK if plotted else Exit.FAILED


def _check_outputs(args: argparse.Namespace) -> None:
    inputs = [args.model, *args.data, args.graph, args.network]
    if args.checkpoint:
        check_output(args.checkpoint, inputs)
    check_plot(args.plot, [*inputs, args.checkpoint])


@contextmanager
def _progress(shown: bool) -> Iterator[Callable[[Progress], None] | None]:
    """A line on the terminal that follows the solve, and goes when it ends."""
    if not (shown and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console

    with Console(file=sys.stderr).status("Reading the model") as status:
        yield lambda now: status.update(
            f"Solving: {now.seconds:.0f} s, residual {now.residual:.1e}, objective {now.objective:.8g}"
        )
