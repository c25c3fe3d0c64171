"""AC power flow of PGLib's cases in regions, beside IPOPT."""

from __future__ import annotations

import argparse
import logging
import math
import re
import time
from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pyomo_bridge._reading import convert
from tests.zoo import example

from ._cases import matches
from ._dispatch import TOL
from ._harness import apart, memory, table
from ._regions import areas

SMALL, LARGE, TIMED = range(801), range(1354, 3001), 300
"""Buses. Times are compared from the last on."""
COST_ERROR, VIOLATION = 1e-5, 1e-4
"""Beside IPOPT's cost; and per unit, in any row, which is IPOPT's own default."""
ADA = {14: 14, 24: 67, 30: 24, 39: 89, 73: 58, 179: 66, 300: 66, 588: 871}
"""By buses: PowerModelsADA's published iterations to 1%, the best of three methods with a penalty tuned to the case."""


class Line(NamedTuple):
    case: str
    neighbours_only: bool
    status: str
    excess: float
    violation: float
    rounds: int
    rough_rounds: int | None
    seconds: float
    ipopt_seconds: float

    @property
    def is_solved(self) -> bool:
        is_accurate = self.excess <= COST_ERROR and self.violation <= VIOLATION
        return is_accurate and self.status in ("optimal", "locallyOptimal")

    def __str__(self) -> str:
        return (
            f"{'ok' if self.is_solved else 'MISSED':6} {self.case:24} {'neighbours' * self.neighbours_only:10} "
            f"{self.rounds:5} rounds ({self.rough_rounds} to 1%) {self.seconds:6.2f} s, IPOPT "
            f"{self.ipopt_seconds:5.2f}  cost {self.excess:8.1e}  rows {self.violation:7.1e}  {self.status}"
        )


def buses(case: str) -> int:
    return int(re.findall(r"\d+", case)[0])


def grids() -> list[str]:
    """By size."""
    typical = (name for name in example("pglib_dispatch").case_files() if "__" not in name)
    return sorted(
        (name for name in typical if buses(name) in SMALL or buses(name) in LARGE), key=lambda n: (buses(n), n)
    )


def is_tuned_on(case: str) -> bool:
    return case.partition("__")[0] in grids()[::3]


def cases(sizes: range) -> list[str]:
    kinds = ("", "__api", "__sad") if sizes is SMALL else ("",)
    return [grid + kind for grid in grids() if buses(grid) in sizes for kind in kinds]


def build(case: str) -> pyo.ConcreteModel:
    """In 3 regions, and one more for every 120 buses, up to 8."""
    grid, count = example("pglib_dispatch").read_case(case), min(3 + buses(case) // 120, 8)
    home = areas(grid, count) if len(grid.load) > 2 * count else {bus: k % count for k, bus in enumerate(grid.load)}
    return example("ac_opf_regions").build(case, home)


def with_ipopt(model: pyo.ConcreteModel) -> float:
    """The cost. IPOPT has its default options, and the same reader and exact derivatives as dtpd."""
    from dtpd_casadi._ipopt.backends import BACKENDS
    from dtpd_casadi._ipopt.callbacks import Callbacks
    from dtpd_casadi._ipopt.posing import pose

    with np.errstate(all="ignore"):
        problem = pose(convert(model).problem).problem
    code, x, _ = BACKENDS["casadi"](Callbacks(problem, lambda: True), {"print_level": 0, "sb": "yes", "tol": TOL})
    assert code in (0, 1), f"IPOPT failed on {model.name}."
    return problem.values(x)[0]


def with_dtpd(model: pyo.ConcreteModel, time_limit: float = 120, neighbours_only: bool = False) -> Any:
    options = {"tol": TOL, "time_limit": time_limit, "neighbours_only": neighbours_only}
    return pyo.SolverFactory("dtpd").solve(model, agents=model.region, **options).dtpd


def run(names: Sequence[str], modes: Sequence[bool], time_limit: float) -> list[Line]:
    """Solve each case with and without `neighbours_only`, as `modes` says, and print its line at once."""
    logging.disable(logging.WARNING)  # Each solve would say that its model is not convex.
    with_ipopt(build("case5_pjm")), with_dtpd(build("case5_pjm"), 5)  # These load the libraries.
    lines = []
    for case in names:
        model, started = build(case), time.perf_counter()
        best, theirs = with_ipopt(model), time.perf_counter() - started
        for neighbours_only in modes:
            model, started = build(case), time.perf_counter()
            info, seconds = with_dtpd(model, time_limit, neighbours_only), time.perf_counter() - started
            near = (p.work for p in info.history if abs(p.objective / best - 1) <= 0.01 and p.residual <= 0.01)
            figures = *_errors(model, best), info.rounds, next(near, None), seconds, theirs
            lines.append(Line(case, neighbours_only, str(info.status), *figures))
            print(lines[-1], flush=True)
    return lines


def _errors(model: pyo.ConcreteModel, best: float) -> tuple[float, float]:
    """By Pyomo's own arithmetic."""
    if any(variable.value is None for variable in model.component_data_objects(pyo.Var)):
        return math.inf, math.inf
    slacks = [row.slack() for row in model.component_data_objects(pyo.Constraint)]
    return pyo.value(model.cost) / best - 1, float(-np.min(slacks))


def peak_memory(solver: str, case: str) -> float:
    (with_ipopt if solver == "IPOPT" else with_dtpd)(build(case))
    return memory("VmHWM")


def summary(lines: Sequence[Line]) -> str:
    rows = []
    for mode in dict.fromkeys(line.neighbours_only for line in lines):
        for label, kinds in (("tuned on", [True]), ("held out", [False]), ("all", [True, False])):
            own = [line for line in lines if line.neighbours_only == mode and is_tuned_on(line.case) in kinds]
            solved = [line for line in own if line.is_solved]
            ratios = [line.seconds / line.ipopt_seconds for line in solved if buses(line.case) >= TIMED]
            rounds = round(geometric_mean(max(line.rounds, 1) for line in solved)) if solved else ""
            ratio = f"{geometric_mean(ratios):.1f}" if ratios else ""
            rows += [["`neighbours_only`" if mode else "default", label, len(own), len(solved), rounds, ratio]] * bool(
                own
            )
    missed = [f"{line.case}{' (neighbours)' * line.neighbours_only}" for line in lines if not line.is_solved]
    header = ["Options", "Grids", "Cases", "Solved", "Rounds", f"Time over IPOPT's, from {TIMED} buses"]
    return f"{table(header, rows, text_columns=2)}\n\nNot solved: {', '.join(missed) or 'none'}."


def section() -> str:
    lines = run(cases(SMALL), (False, True), 20)
    shown = {buses(line.case): line for line in lines if not line.neighbours_only and "__" not in line.case}
    rough = [["dtpd", *(shown[size].rough_rounds or "-" for size in ADA)], ["PowerModelsADA", *ADA.values()]]
    return f"""## AC power flow

PGLib's typical, `api` and `sad` cases up to 800 buses, as `examples/ac_opf_regions.py` writes them, from a flat start,
in 3 to 8 regions by METIS, at 20 s each. Solved means a local optimum, with a cost within 1e-5 of
IPOPT's or lower, and every row within 1e-4 per unit. Settings were chosen on every third grid by size, from the
smallest, but two faults were found on the others. Means are over the solved.
IPOPT has its default options, MUMPS, and dtpd's reader and derivatives.

{summary(lines)}

{table(["Rounds to 1%, by buses", *map(str, ADA)], rough)}

PowerModelsADA's are published: the best of three methods, each tuned to the case, to a mismatch of 0.01. Its regions
differ from METIS's, and dtpd's mismatch is the agents' own relative estimate, so the comparison is rough.
"""


def large_section() -> str:
    ours, theirs = (apart(peak_memory, solver, "case2000_goc") for solver in ("dtpd", "IPOPT"))
    return f"""### From 1,354 to 3,000 buses

The typical cases, in 8 regions, with 120 s each. On case2000_goc the process peaks at {ours:.0f} MB,
{ours / theirs:.2f} times its peak with IPOPT.

{summary(run(cases(LARGE), (False,), 120))}
"""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ac_opf", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="run only the cases whose names contain one of these")
    parser.add_argument("--grids", choices=("tuning", "held-out", "all"), default="tuning")
    parser.add_argument("--large", action="store_true", help="from 1,354 to 3,000 buses, in place of up to 800")
    parser.add_argument("--neighbours-only", action="store_true")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each solve")
    args = parser.parse_args()
    named = (case for case in cases(LARGE if args.large else SMALL) if matches(case, args.names))
    chosen = [case for case in named if args.grids in ("all", "tuning" if is_tuned_on(case) else "held-out")]
    print(f"\n{summary(run(chosen, [args.neighbours_only], args.time_limit))}")
