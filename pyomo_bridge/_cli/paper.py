"""`dtpd paper`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from dtpd_casadi import DtpdError

from .output import Exit, check_output, print_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the figures and the report")
    parser.add_argument("--graphs", metavar="NAME,...", help="the graphs to try; the first is drawn. Five by default")
    parser.add_argument("--starts", metavar="N", type=int, help="the starts to try on each graph. Six by default")


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    from dtpd_casadi._agents import NAMED

    from .._paper import figures, report, trials

    graphs = trials.GRAPHS if args.graphs is None else list(dict.fromkeys(args.graphs.replace(",", " ").split()))
    starts = trials.STARTS if args.starts is None else args.starts
    if not graphs or not set(graphs) <= set(NAMED):
        raise DtpdError(f"--graphs is {args.graphs!r}. Give some of: {', '.join(NAMED)}.")
    if starts < 1:
        raise DtpdError(f"--starts is {starts}. Give 1 or more.")
    folder = Path(args.out)
    for name in (report.REPORT, report.SCORES):
        check_output(folder / name, [])

    count = len(trials.EXAMPLES) * len(graphs) * starts
    shown: dict[str, Any] = {"console": Console(stderr=True), "transient": True, "disable": not sys.stderr.isatty()}
    done = list(track(trials.run_trials(graphs, starts), "Trials", total=count, **shown))
    report.write(done, figures.draw(done, folder), folder)
    for example, claim, verdict, held, _ in report.verdicts(done):
        print_text(f"{verdict:>14} {f'({held})':<10}  Example {example}: {claim}")
    print_text(f"The figures and the report are in {folder}. Start with {report.REPORT}.")
    return Exit.OK
