"""Follows an ODE with CVODES, at tolerances tight enough for the path itself."""

from __future__ import annotations

import contextlib
import io
import signal
from collections.abc import Iterator

import casadi as ca
import numpy as np

from .._errors import DtpdError
from .._problem import Floats
from .._watch import Watch

TIGHT = 1e-13
_SMALL_SYSTEM, _LARGEST_FACTORED = 300, 10_000
"""In states. A small system is written out as scalar operations, and its Newton matrix is always factored."""
_MOST_FILL, _LONGEST_ROW = 10, 100
_MAX_STEPS = 100_000
"""In each interval. A flow that slides along a kink would otherwise never end."""
_INTERVALS = 100
_MOST_VALUES = 10**8


class IntegrationError(DtpdError):
    """CVODES could not follow the flow."""


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """CasADi turns Ctrl-C into a numerical failure. Turn it back."""
    watch = Watch(None)
    with watch.catching(signal.SIGINT), watch.breaking_in():
        try:
            yield
        finally:
            if watch.signalled:
                raise KeyboardInterrupt from None


def integrate(rate: ca.Function, start: Floats, times: Floats, tolerance: float) -> Floats:
    """The state at each of the times, in any order, on the path that leaves `start` at time 0."""
    if (len(times) + _INTERVALS) * len(start) > _MOST_VALUES:
        raise DtpdError(
            f"A path of {len(start):,} states at {len(times):,} times, and {_INTERVALS} stops between them, is more "
            f"than the {_MOST_VALUES:,} values that are kept. Ask for fewer times, or use a smaller model."
        )
    if not times.any():
        return np.tile(start, (len(times), 1))
    grid = np.unique(times)
    # Extra stops keep the limit on steps fair to a long run with few outputs.
    stops = np.linspace(0, grid[-1], _INTERVALS + 1)
    grid = np.union1d(grid, stops[np.abs(grid[np.searchsorted(grid, stops)] - stops) > 1e-6 * grid[-1]])
    options: dict[str, object] = {
        "reltol": tolerance,
        "abstol": tolerance,
        "max_num_steps": _MAX_STEPS,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    if len(start) <= _SMALL_SYSTEM:
        options["expand"] = True
    elif not _factors_stay_sparse(rate):
        options |= {"linear_solver": "lsqr", "newton_scheme": "gmres", "use_preconditioner": False, "max_krylov": 30}
    state = ca.MX.sym("state", len(start))
    try:
        with _interruptible(), contextlib.redirect_stderr(io.StringIO()):
            cvodes = ca.integrator("path", "cvodes", {"x": state, "ode": rate(state)}, 0.0, grid.tolist(), options)
            path = cvodes(x0=start)["xf"].full().T
    except RuntimeError as failure:
        raise IntegrationError(_cause(str(failure))) from failure
    return path[np.searchsorted(grid, times)]


def _factors_stay_sparse(rate: ca.Function) -> bool:
    """Whether QR suits Newton's matrix. It beats GMRES on a stiff flow, but fills in on a well-mixed graph."""
    size = rate.size1_in(0)
    if size > _LARGEST_FACTORED:
        return False
    newton = rate.jac_sparsity(0, 0) + ca.Sparsity.diag(size)
    # R has the pattern of the Cholesky factor of A'A, in which a long row alone makes a dense block.
    if np.bincount(newton.row()).max() > _LONGEST_ROW:
        return False
    return bool(ca.mtimes(newton.T, newton).ldl(True)[0].nnz() <= _MOST_FILL * newton.nnz())


def at_each(function: ca.Function, states: Floats) -> list[Floats]:
    """Each output of the function, with a line for each state."""
    if states.shape[1] <= _SMALL_SYSTEM:
        function = function.expand()
    with _interruptible():
        return [output.full().T for output in function.map(len(states)).call([states.T])]


def _cause(report: str) -> str:
    if "RHSFUNC" in report:
        return (
            "The flow reached a point where a slope is not finite: it left the domain of a log, root or power, "
            "or it diverged. Check that the model is convex, and keep the variables inside the domain with bounds."
        )
    return (
        "CVODES could not follow the flow to the last time. It may slide along a kink (abs, or an Expr_if whose slope "
        "jumps), diverge, or oscillate for too long. Round off kinks with smooth_penalty, or ask for earlier times."
    )
