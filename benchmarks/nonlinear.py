"""Public nonlinear problems that IPOPT solves, as .nl files.

The folder has `nonlinear/`, and `nonlinear.tsv` with the columns `file`, `sense` and `ipopt`, its local optimum.
"""

from __future__ import annotations

import csv
import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtpd_casadi import Problem, Solution, solve
from dtpd_casadi._ipopt.backends import BACKENDS
from dtpd_casadi._ipopt.callbacks import Callbacks
from pyomo_bridge._ampl import read_nl
from pyomo_bridge._reading import convert, read_agents_and_graph

from ._dispatch import TOL
from ._harness import table

TIME_LIMIT, _AGREEMENT = 3, 1e-4
AS_GOOD, OTHER, NONE, FALSE = KINDS = "IPOPT's cost or lower", "Another local optimum", "No verdict", "False verdict"
_STAYING = {"print_level": 0, "sb": "yes", "mu_init": 1e-9, "bound_push": 1e-9, "bound_frac": 1e-9, "max_iter": 200}


def _is_above(cost: float, other: float) -> bool:
    return cost - other > _AGREEMENT * max(abs(other), 1.0)


def _judge(problem: Problem, solution: Solution, known: float) -> str:
    if solution.status not in ("optimal", "locallyOptimal"):
        return FALSE if solution.status in ("infeasible", "unbounded") else NONE
    cost, rows = problem.values(solution.x)
    if (
        np.maximum(problem.lo - rows, rows - problem.hi) > 10 * TOL * np.maximum(problem.term_sizes(solution.x), 1)
    ).any():
        return FALSE
    if not _is_above(cost, known):
        return AS_GOOD
    code, x, _ = BACKENDS["casadi"](Callbacks(replace(problem, start=solution.x), lambda: True), _STAYING)
    return FALSE if solution.status == "optimal" or (code == 0 and _is_above(cost, problem.values(x)[0])) else OTHER


def _run(folder: str, line: dict[str, str]) -> tuple[str, int]:
    converted = convert(read_nl(Path(folder, "nonlinear", line["file"])))
    agents, _ = read_agents_and_graph(converted, None, None)
    solution = solve(converted.problem, agents, tol=TOL, time_limit=TIME_LIMIT)
    with np.errstate(all="ignore"):
        kind = _judge(converted.problem, solution, float(line["ipopt"]) * (1 if line["sense"] == "min" else -1))
    if kind != AS_GOOD:
        print(line["file"], kind, solution.status, solution.objective, line["ipopt"], flush=True)
    return kind, solution.agents


def section(folder: str) -> str:
    logging.disable(logging.WARNING)
    with open(Path(folder, "nonlinear.tsv"), newline="", encoding="utf-8-sig") as file:
        outcomes = [_run(folder, line) for line in csv.DictReader(file, delimiter="\t")]
    rows = []
    for name, own in (("tuned on", outcomes[::3] + outcomes[1::3]), ("others", outcomes[2::3]), ("all", outcomes)):
        counts = Counter(kind for kind, _ in own)
        rows.append([name, len(own), *(counts[kind] for kind in KINDS), sum(agents == 1 for _, agents in own)])
    return f"""## Public nonlinear problems

Half of the CUTE, Hock-Schittkowski and GLOBALLib problems with constraints that IPOPT solves, from their own starts,
at {TIME_LIMIT} s each. A higher cost than IPOPT's is another local optimum if IPOPT, started there, finds no lower one.
Two thirds were tuned on. The others were held out at first, but later changes were chosen on all. Expect fewer on
unseen problems.

{table(["Problems", "Count", *KINDS, "With one agent"], rows)}
"""
