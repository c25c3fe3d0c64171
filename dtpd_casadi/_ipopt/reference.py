"""IPOPT's answer to a problem, as a reference. The solver itself never calls this."""

from __future__ import annotations

import signal
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._convexity import read
from .._errors import DtpdError
from .._problem import Floats, Problem
from .._smoothing import smooth
from .._watch import Watch
from .backends import BACKENDS, choose_backend
from .callbacks import Callbacks
from .posing import pose

# IPOPT's return codes, in the words of Pyomo's `TerminationCondition`.
_STATUSES = {
    0: "optimal",
    1: "optimal",
    2: "infeasible",
    3: "minStepLength",
    4: "unbounded",
    5: "maxTimeLimit",
    -1: "maxIterations",
}
_RELAXED = {"bound_relax_factor": 1e-10, "mu_strategy": "adaptive"}
"""For the last attempt: exact bounds can leave a problem no interior."""
_BRIEF = {"max_iter": 60}
"""For a first attempt with kinks: if the optimum is on one, IPOPT circles it for ever."""


@dataclass(frozen=True, eq=False)
class Reference:
    """IPOPT's verdict and last point. The multipliers are those of f + y @ g."""

    solved: bool
    status: str
    x: Floats
    y: Floats
    objective: float
    seconds: float
    backend: str


def solve_with_ipopt(
    problem: Problem, *, backend: str | None = None, tol: float = 1e-9, time_limit: float | None = None
) -> Reference:
    """Solve through "cyipopt", or with the IPOPT inside "casadi". The default is cyipopt where it is installed.

    IPOPT gets the problem as it is written. Only if that fails does it get the solver's smooth form of it.
    """
    if not 0 < tol < 1:
        raise DtpdError(f"The option tol is {tol!r}. Give a number above 0 and below 1.")
    backend = choose_backend(backend)
    watch = Watch(time_limit)
    with watch.catching(signal.SIGINT), np.errstate(all="ignore"):
        is_smooth = all(read(group.shape).is_smooth for group in problem.terms)
        status, x, y = _attempt(problem, backend, _options(tol) | ({} if is_smooth else _BRIEF), watch)
        step = None
        for options in ({}, _RELAXED):
            if status == "optimal" or watch.votes().any():
                break
            step = step or smooth(problem)
            if options or step.problem is not problem or status == "maxIterations":
                status, x, y = _attempt(step.problem, backend, _options(tol) | options, watch)
                x, y = step.invert(x, y)
        objective = problem.values(x)[0]
    if watch.signalled:
        raise KeyboardInterrupt
    return Reference(status == "optimal", status, x, y, objective, watch.seconds, backend)


def _attempt(problem: Problem, backend: str, options: dict[str, Any], watch: Watch) -> tuple[str, Floats, Floats]:
    y = np.zeros(problem.n_rows)
    posed = pose(problem)
    if posed is None:
        return "infeasible", np.nan_to_num(problem.start), y
    callbacks = Callbacks(posed.problem, lambda: not watch.votes().any())
    code, x, multipliers = BACKENDS[backend](callbacks, options | {"obj_scaling_factor": posed.cost_scale})
    y[posed.rows] = multipliers[: len(posed.rows)]
    return _STATUSES.get(code, "solverFailure"), x[: problem.n_variables], y


def _options(tol: float) -> dict[str, Any]:
    acceptable = max(tol, min(100 * tol, 1e-7))
    return {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",
        "tol": tol,
        "acceptable_tol": acceptable,
        "acceptable_constr_viol_tol": 1e-4,
        # By default IPOPT widens each bound by 1e-8 of its size, which can cost more than the comparison allows.
        "bound_relax_factor": 0.0,
        "bound_push": 1e-9,  # the start is inside the bounds already, at a point where the terms are defined
        "mumps_pivot_order": 6,  # QAMD, which sets dense rows aside: some builds' default runs out of memory on them
        "check_derivatives_for_naninf": "yes",
        "nlp_lower_bound_inf": -1e300,  # a problem's missing limits are infinite, and all others count
        "nlp_upper_bound_inf": 1e300,
    }
