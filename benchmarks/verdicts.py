"""Verdicts on seeded random models. A name is matched against a description such as "infeasible QP, uniform"."""

from __future__ import annotations

import multiprocessing
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import NamedTuple

from tests.zoo.random_models import FIRST_WIDENED, random_case
from tests.zoo.solving import solve

from ._cases import matches, parser_with_filters, warm_up
from ._harness import table

COUNT, JOBS, TIME_LIMIT = 1500, 2, 1.0
MODES = ("default",)
BLOCKS = (
    ("default", 3 * FIRST_WIDENED, COUNT, TIME_LIMIT),
    ("neighbours_only", 3 * FIRST_WIDENED, 200, TIME_LIMIT),
    ("neighbours_only", FIRST_WIDENED - 500, 500, 10.0),
)
"""The mode, first seed, count and seconds of what is measured. Look for faults on other seeds."""
STATUSES, OUTCOMES = ("optimal", "infeasible", "unbounded"), ("right", "wrong", "missing")


class Trial(NamedTuple):
    seed: int
    method: str
    truth: str
    flaw: str
    outcome: str
    seconds: float
    detail: str

    def __str__(self) -> str:
        outcome = self.outcome if self.outcome == "right" else self.outcome.upper()
        return f"{outcome:7} {self.seed:6} {self.method:6} {self.seconds:6.2f} s  {self.detail}"


def trial(seed: int, method: str, time_limit: float, wanted: Sequence[str]) -> Trial | None:
    case = random_case(seed)
    if not matches(str(case), wanted):
        return None
    model, kind = case.build(), case.flaw or case.twist
    try:
        outcome = solve(model, method, time_limit)
    except Exception as crash:  # The remaining seeds still count.
        return Trial(seed, method, case.status, kind, "wrong", 0.0, f"{case}: {crash!r}")
    judged, detail = case.judge(outcome.status, model), f"{case}: {outcome.status}"
    if judged != "right" and case.status == "optimal":
        detail += ", cost {:.1e}, rows {:.1e}".format(*case.error(model))
    return Trial(seed, method, case.status, kind, judged, outcome.seconds, detail)


def run(
    seeds: Sequence[int],
    methods: Sequence[str] = MODES,
    time_limit: float = TIME_LIMIT,
    jobs: int = JOBS,
    wanted: Sequence[str] = (),
    quiet: bool = False,
) -> list[Trial]:
    """Print each trial as it ends; if `quiet`, only those that are not right."""
    trials = []
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), warm_up, (methods,))
    try:
        for method in methods:
            for done in filter(
                None, pool.map(partial(trial, method=method, time_limit=time_limit, wanted=wanted), seeds)
            ):
                if not quiet or done.outcome != "right":
                    print(done, flush=True)
                trials.append(done)
    finally:
        pool.shutdown(cancel_futures=True)
    return trials


def summary(trials: Sequence[Trial]) -> str:
    rows, notes = [], []
    for method in dict.fromkeys(done.method for done in trials):
        own = [done for done in trials if done.method == method]
        for status in (*STATUSES, *sorted({done.flaw for done in own} - {""})):
            if group := [done for done in own if status in (done.truth, done.flaw)]:
                counts, seconds = Counter(done.outcome for done in group), [done.seconds for done in group]
                times = f"{median(seconds):.2f}", f"{max(seconds):.2f}"
                rows.append([f"`{method}`", status, len(group), *(counts[outcome] for outcome in OUTCOMES), *times])
        right = sorted((done for done in own if done.outcome == "right"), key=lambda done: -done.seconds)
        note = f"- `{method}`: {len(right) / len(own):.2%} right."
        for outcome in ("wrong", "missing"):
            if seeds := [str(done.seed) for done in own if done.outcome == outcome]:
                note += f" Seeds with a {outcome} verdict: {', '.join(seeds[:30])}{', ...' * (len(seeds) > 30)}."
        if right:
            note += f" Slowest right seeds: {', '.join(f'{done.seed} ({done.seconds:.1f} s)' for done in right[:5])}."
        notes.append(note)
    header = ["Mode", "Truth or flaw", "Models", "Right", "Wrong", "No verdict", "Median seconds", "Most seconds"]
    return "\n".join([table(header, rows, text_columns=2), "", *notes])


def section() -> str:
    rows = []
    for mode, first, count, time_limit in BLOCKS:
        trials = run(range(first, first + count), [mode], time_limit, quiet=True)
        kinds = {"convex": False, "not convex": True} if first >= FIRST_WIDENED else {"plain": False}
        for kind, is_bent in kinds.items():
            outcomes = [done.outcome for done in trials if (done.flaw == "not convex") == is_bent]
            rows.append([f"`{mode}`", kind, f"{time_limit:g}", len(outcomes), *map(outcomes.count, OUTCOMES)])
    return f"""## Verdicts on random models

These are seeded LPs, QPs and smooth models of 2 to 25 variables: optimal, infeasible or unbounded by construction. Two
thirds have units from 1e-6 to 1e6, and most have starting values. A third have norms in rows, and a third rows that are
not convex. Most others have a flaw of real data, such as rounding noise or a cost held at its optimum. The
plain ones have such flaws, but no starting values, norms or rows that are not convex.

"Optimal" is wrong if cost or feasibility is off by more than 1e-6. Where rows are not convex, a feasible
`locallyOptimal` is right. A crash is wrong. {JOBS} solves run at once.

{table(["Mode", "Rows", "Limit, s", "Models", "Right", "Wrong", "No verdict"], rows, text_columns=2)}
"""


def main() -> int:
    parser = parser_with_filters("verdicts", __doc__)
    parser.set_defaults(time_limit=TIME_LIMIT)
    parser.add_argument("--count", type=int, default=COUNT, help="how many seeds")
    parser.add_argument("--start", type=int, default=FIRST_WIDENED, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of a range")
    parser.add_argument("--jobs", type=int, default=JOBS, help="processes")
    parser.add_argument("--quiet", action="store_true", help="print only the wrong and missing verdicts")
    args = parser.parse_args()
    if args.jobs < 1 or min(args.seeds or [args.start]) < 0:
        parser.error("Give at least one job, and seeds of 0 or more.")
    seeds = args.seeds or range(args.start, args.start + args.count)
    trials = run(seeds, [args.method] if args.method else MODES, args.time_limit, args.jobs, args.names, args.quiet)
    print(f"\n{summary(trials)}" if trials else "No seed has such a description.")
    counts = Counter(done.outcome for done in trials)
    return 0 if trials and not counts["wrong"] else 1


if __name__ == "__main__":
    sys.exit(main())
