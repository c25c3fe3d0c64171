"""Large LPs from modelling packages, from the built model to values, beside the fastest of HiGHS's solvers."""

from __future__ import annotations

import argparse
import gc
import math
import pickle
import time
from collections.abc import Callable
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from ._cases import matches
from ._dispatch import TOL
from ._harness import CACHE, apart, memory, table
from ._large_models import HELD_OUT, MODELS, TUNING, build
from .timing import measure as measure_first_solve

PEERS = {"interior point": "ipm", "PDLP": "pdlp", "simplex": "simplex"}
TIME_LIMIT, AGREEMENT = 120, 1e-5


class Run(NamedTuple):
    solver: str
    seconds: float
    memory: float
    """The process's peak in MB, with the built model."""
    cost: float
    """NaN unless the solver says optimal, and each row holds to `AGREEMENT` of its terms."""
    reading: float
    """The seconds that a peer spent in Pyomo's standard form."""


def _standard_form(model: pyo.ConcreteModel) -> tuple[Any, highspy.HighsLp]:
    form, lp = LinearStandardFormCompiler().write(model, mixed_form=True), highspy.HighsLp()
    kinds, sides, matrix = np.array([row.bound_type for row in form.rows]), np.array(form.rhs), form.A.tocsc()
    low, high = np.array([variable.bounds for variable in form.columns], dtype=float).T
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = form.c.toarray()[0], form.c_offset[0]
    lp.col_lower_, lp.col_upper_ = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    lp.row_lower_, lp.row_upper_ = np.where(kinds > 0, -np.inf, sides), np.where(kinds < 0, np.inf, sides)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return form, lp


def with_highs(peer: str, model: pyo.ConcreteModel, time_limit: float) -> tuple[bool, str, float]:
    """By matrices, which is quicker than Pyomo's own interfaces to HiGHS and than a file."""
    highs, started = highspy.Highs(), time.perf_counter()
    with PauseGC():
        form, lp = _standard_form(model)
    reading = time.perf_counter() - started
    options = {"output_flag": False, "solver": PEERS[peer], "run_crossover": "off", "kkt_tolerance": TOL}
    for name, value in (options | {"time_limit": max(time_limit - reading, 0.0)}).items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
    highs.passModel(lp)
    highs.run()
    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=False):
        variable.set_value(value, skip_validation=True)
    status = highs.modelStatusToString(highs.getModelStatus())
    # HiGHS says "Unknown" of an answer that its solver finished, if postsolve leaves the prices slightly off.
    return status in ("Optimal", "Unknown"), f"{status}, read in {reading:.1f} s", reading


def with_dtpd(model: pyo.ConcreteModel, time_limit: float, **options: Any) -> tuple[bool, str, float]:
    info = pyo.SolverFactory("dtpd").solve(model, tol=TOL, time_limit=time_limit, **options).dtpd
    return info.status == "optimal", f"{info.status}, {info.rounds:,} rounds, {info.agents:,} agents", 0.0


def _checked_cost(model: pyo.ConcreteModel) -> float:
    form, lp = _standard_form(model)
    x = np.clip(np.array([variable.value for variable in form.columns], dtype=float), lp.col_lower_, lp.col_upper_)
    rows, sizes = form.A @ x, np.maximum(abs(form.A) @ np.abs(x), 1.0)
    violation = np.max(np.maximum(lp.row_lower_ - rows, rows - lp.row_upper_) / sizes)
    return float(lp.col_cost_ @ x + lp.offset_) if violation <= AGREEMENT else math.nan


def _forked(
    solver: str, solve: Callable[..., tuple[bool, str, float]], model: pyo.ConcreteModel, time_limit: float
) -> Run:
    """Each solver starts from the same built model, in a process of its own."""
    context = get_context("fork")
    ours, theirs = context.Pipe()

    def measure() -> None:
        gc.collect()  # This also touches every object, so that the fork's copying of pages is not timed.
        Path("/proc/self/clear_refs").write_text("5")  # The peak starts anew.
        started, cpu = time.perf_counter(), time.process_time()
        is_solved, remark, reading = solve(model, time_limit)
        seconds, cpu, peak = time.perf_counter() - started, time.process_time() - cpu, memory("VmHWM")
        cost = _checked_cost(model) if is_solved else math.nan
        report = f"{seconds:6.1f} s ({cpu:.1f} of CPU) {peak:6.0f} MB  cost {cost:.9g}  {remark}"
        print(f"  {solver:15} {report}", flush=True)
        theirs.send(Run(solver, seconds, peak, cost, reading))

    (child := context.Process(target=measure)).start()
    theirs.close()
    run = ours.recv()
    child.join()
    return run


def race(name: str, solvers: str, time_limit: float, options: dict[str, Any]) -> list[Any]:
    """The model's variables, dtpd's run, and the fastest peer's. Once that is known, only it is run again."""
    model, note, own, best = build(name), CACHE / f"{name}.peer", None, None
    size = sum(not variable.fixed for variable in model.component_data_objects(pyo.Var))
    print(f"{name}: {size:,} variables", flush=True)
    if solvers != "peers":
        own = _forked("dtpd", partial(with_dtpd, **options), model, time_limit)
    for peer in [] if solvers == "dtpd" else [note.read_text()] if note.exists() else PEERS:
        run = _forked(peer, partial(with_highs, peer), model, best.seconds if best else time_limit)
        if best is None or (not math.isnan(run.cost) and (math.isnan(best.cost) or run.seconds < best.seconds)):
            best = run
    if best:
        CACHE.mkdir(parents=True, exist_ok=True)
        note.write_text(best.solver)
    return [size, own, best]


def converted(name: str) -> tuple[Any, Any]:
    """For tuning without Pyomo, from the cache: `dtpd_casadi.solve(*converted(name), tol=1e-6)`."""
    from dataclasses import replace

    from dtpd_casadi._problem import Names
    from pyomo_bridge._reading import convert, read_agents_and_graph

    if not (path := CACHE / f"{name}.pickle").exists():
        found = convert(build(name))
        agents = read_agents_and_graph(found, None, None)[0]
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            pickle.dumps((replace(found.problem, names=Names()), replace(agents, labels=range(len(agents)))))
        )
    return pickle.loads(path.read_bytes())


def section() -> str:
    rows, times, peaks, shares = [], [], [], []
    apart(measure_first_solve, "dtpd", 100_000, 0)  # This fills Numba's cache.
    for name in MODELS:
        size, own, peer = apart(race, name, "all", TIME_LIMIT, {})
        own, peer = Run(*own), Run(*peer)
        if abs(own.cost / peer.cost - 1) > AGREEMENT:
            raise RuntimeError(f"On {name}, dtpd's cost is {own.cost}, and that of the {peer.solver} is {peer.cost}.")
        times.append(own.seconds / peer.seconds)
        peaks.append(own.memory / peer.memory)
        shares.append(peer.reading / peer.seconds)
        seconds = (f"{'unsolved at ' * math.isnan(run.cost)}{run.seconds:.1f}" for run in (own, peer))
        kind = "tuned on" if name in TUNING else "held out"
        rows.append([name, kind, peer.solver, size, *seconds, f"{times[-1]:.2f}", f"{peaks[-1]:.2f}"])
    header = ["Model", "Set", "Peer", "Variables", "dtpd, s", "Peer, s", "Time ratio", "Memory ratio"]
    return f"""## Large models beside HiGHS

LPs built by Egret (relaxed unit commitment, DC power flow), oemof.solph (a year of hours) and mpi-sppy, in single
runs of up to {TIME_LIMIT} s. The peer is the fastest of HiGHS's simplex, interior point with no crossover, and PDLP,
at 1e-6, fed matrices by Pyomo's standard form. Every answer's rows hold to 1e-5, and the costs agree to 1e-5. Memory
is the process's peak, model included. An unsolved run counts with its seconds. dtpd has its default options, so it may
merge the agents into four regions, and Numba's cache is filled.

{table(header, rows, text_columns=3)}

Geometric means: {geometric_mean(times):.2f} in time ({geometric_mean(times[len(TUNING) :]):.2f} held out), and
{geometric_mean(peaks):.2f} in memory. Reading the model takes {min(shares):.0%} to {max(shares):.0%} of the peers'
time.
"""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="run only the models whose names contain one of these")
    parser.add_argument("--held-out", action="store_true", help="choose from that half, and not the tuning half")
    parser.add_argument("--solvers", choices=("dtpd", "peers", "all"), default="dtpd")
    parser.add_argument("--local-step", choices=("gradient", "exact"))
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="seconds for each solver")
    args = parser.parse_args()
    for chosen in (name for name in (HELD_OUT if args.held_out else TUNING) if matches(name, args.names)):
        race(chosen, args.solvers, args.time_limit, {"local_step": args.local_step})
