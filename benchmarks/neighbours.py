"""Separate owners: hops with `neighbours_only`, the default's choice of step, and `stop_feasible`."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_bridge
from tests.zoo._measure import measure

from ._cases import matches
from ._dispatch import TOL, WORST_ERROR
from ._harness import table
from ._large_models import build
from ._parties import Parties, farmer, homes, joint, opf, water, week
from ._regions import Regional, power_flow

TIME_LIMIT = 60
UNRELIABLE = {"loss": 0.2, "delay": 3}


def _parties(make: Callable[..., Parties], *arguments: Any) -> Callable[[], Regional]:
    return lambda: (model := joint(make(*arguments)), model.party)


OWNERS = {
    "case118_ieee, 3 areas": _parties(opf, "case118_ieee", 3),
    "case300_ieee, 4 areas": _parties(opf, "case300_ieee", 4),
    "3 areas plan a day": _parties(opf, "case73_ieee_rts", 3, "flows", 24, True),
    "100 homes": _parties(homes, 100, 24),
    "20 homes with wear": _parties(homes, 20, 24, 0.01),
    "4 regions plan a week": _parties(week, 4),
    "3 scenarios": _parties(farmer, 3),
    "20 scenarios": _parties(farmer, 20),
    "4 water utilities": _parties(water, 4),
}
GRIDS = {"case500_goc": 4, "case588_sdet": 8, "case793_goc": 6, "case1354_pegase": 8}
CASES = OWNERS | {f"{name} in angles, {k} regions": partial(power_flow, name, k) for name, k in GRIDS.items()}

COMMITMENTS = {
    name: partial(lambda key: (build(key), None), key)
    for name, key in (
        ("Unit commitment, RTS-GMLC", "commitment_rts"),
        ("Unit commitment, California", "commitment_california"),
    )
}


class Run(NamedTuple):
    info: Any
    seconds: float
    cost: float
    violation: float
    """Of the worst row, over the largest of its limit, its terms and 1."""

    @property
    def is_optimal(self) -> bool:
        return bool(self.info.status == "optimal")

    def show(self, figure: str) -> str:
        return figure if self.is_optimal else f"over {figure}"


def solve(name: str, **options: Any) -> Run:
    model, agents = (CASES | COMMITMENTS)[name]()
    started = time.process_time()
    results = pyo.SolverFactory("dtpd").solve(model, agents=agents, tol=TOL, threads=1, load_solutions=False, **options)
    seconds = time.process_time() - started
    if results.solution:
        model.solutions.load_from(results)
    return Run(results.dtpd, seconds, *(measure(model) if name in CASES else (math.nan, math.nan)))


def _checked(name: str, options: Sequence[dict[str, Any]]) -> list[Run]:
    """A wrong answer ends the benchmark."""
    optimum = pyomo_bridge.compare(CASES[name]()[0], max_rounds=0).reference.objective
    runs = [solve(name, time_limit=TIME_LIMIT, **own) for own in options]
    for run in runs:
        if run.is_optimal and not max(abs(run.cost / optimum - 1), run.violation) <= WORST_ERROR:
            raise RuntimeError(f"On {name}, the cost is {run.cost} and not {optimum}, or a row is violated.")
    return runs


def _row(*cells: object) -> Sequence[object]:
    print(*cells, sep=" | ", flush=True)
    return cells


def hops(names: Sequence[str]) -> str:
    rows, reliable, ratios = [], [], []
    for name in names:
        runs = _checked(name, [{"neighbours_only": True}, {"neighbours_only": True, **UNRELIABLE}])
        rows.append(_row(name, *(run.show(f"{run.info.hops:,}") for run in runs)))
        reliable.append(runs[0].info.hops)
        ratios.append(runs[1].info.hops / runs[0].info.hops)
    return f"""{table(["`neighbours_only`", "Hops", "With `loss=0.2, delay=3`"], rows)}

The geometric mean is {geometric_mean(reliable):,.0f} hops. Loss and delay take up to {max(ratios):.1f} times that."""


def choice(names: Sequence[str]) -> str:
    rows, ratios = [], [1.0]
    for name in names:
        runs = _checked(name, [{}]) if name in CASES else [solve(name)]
        runs += [solve(name, local_step=step, time_limit=runs[0].seconds + 1) for step in ("gradient", "exact")]
        rows.append(_row(name, *(run.show(f"{run.seconds:.2f}") for run in runs)))
        if runs[0].seconds > 1:
            ratios.append(runs[0].seconds / min(run.seconds for run in runs[1:]))
    return f"""{table(["CPU seconds, with sums", "Default", "Gradient", "Exact"], rows)}

Where it takes over a second, the default takes at most {max(ratios):.2f} times as long as the better step.
A step is stopped a second after the default's time."""


def feasible(names: Sequence[str]) -> str:
    rows = []
    for mode, options in (("With sums", {"method": "rounds"}), ("`neighbours_only`", {"neighbours_only": True})):
        excess, owners = [], [name for name in names if name in OWNERS]
        for name in owners:
            (whole,) = _checked(name, [options])
            half = solve(name, max_rounds=whole.info.rounds // 2, stop_feasible=True, **options)
            _row(mode, name, half.info.rounds, f"{half.violation:.0e}", f"{half.cost / whole.cost - 1:.1e}")
            if half.violation <= TOL:
                excess.append(abs(half.cost / whole.cost - 1))
        costs = (f"{median(excess):.1%}", f"{max(excess):.1%}") if excess else ("", "")
        rows.append([mode, f"{len(excess)} of {len(owners)}", *costs])
    return table(["`stop_feasible` at half the rounds", "Meet every row", "Median excess cost", "Most"], rows)


PARTS = {"hops": hops, "choice": choice, "feasible": feasible}


def section() -> str:
    parts = "\n\n".join(part(list(CASES | COMMITMENTS if part is choice else CASES)) for part in PARTS.values())
    return f"""## Separate owners

Each owner is an agent, in one process, at `tol=1e-6` with {TIME_LIMIT} s. Optimal costs are checked against IPOPT.

{parts}
"""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.neighbours", description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("names", nargs="*", metavar="NAME", help="run only the cases whose names contain one of these")
    args = parser.parse_args()
    print(PARTS[args.part]([name for name in CASES | COMMITMENTS if matches(name, args.names)]))
