"""A problem, its agents and a flow, put together as one ODE."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csgraph

from .._agents import Agents, Graph, Lifted, default_graph, lift
from .._errors import DtpdError
from .._flow import SymbolicField, step, unit_gains
from .._problem import OBJECTIVE, Problem, Sparse, to_dm
from .flows import FLOWS, Allocation
from .inputs import read_demand
from .reading import coupling


class UnsuitableError(DtpdError):
    """The flow cannot take this model."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class System(NamedTuple):
    """An ODE whose state starts with x, and is otherwise 0 at first."""

    state: ca.MX
    rate: ca.MX
    y: ca.MX
    v: ca.MX
    copies: tuple[tuple[str, Hashable], ...]


def dtpd_system(problem: Problem, agents: Agents, graph: Graph | None, demand: Any) -> System:
    """The solver's own flow, with unit gains."""
    lifted = lift(problem, agents, graph)
    if demand is not None:
        lifted = _with_demand(lifted, problem, agents, demand)
    sizes = (problem.n_variables, len(lifted.edges), lifted.n_copies)
    x, z, y = (ca.MX.sym(name, size) for name, size in zip("xzy", sizes, strict=True))
    field, state = SymbolicField(lifted), ca.vertcat(x, z, y)
    target = ca.vertcat(*step(field, unit_gains(lifted), x, z, y, c=1.0))
    rows = [problem.names.row(row) for row in range(problem.n_rows)]
    copies = tuple((rows[row], agents.labels[k]) for row, k in zip(lifted.copy_row, lifted.copy_agent, strict=True))
    return System(state, target - state, y, field.handed(z), copies)


def _with_demand(lifted: Lifted, problem: Problem, agents: Agents, demand: Any) -> Lifted:
    """Split the limits of every row that agents share; of every row, if there is just one agent to each."""
    if not problem.n_rows:
        raise DtpdError("The model has no constraint whose demand could be split. Leave out demand.")
    counts = np.bincount(lifted.copy_row, minlength=problem.n_rows)
    lo, hi, ends = lifted.local.lo.copy(), lifted.local.hi.copy(), np.cumsum(counts)
    for row in np.flatnonzero(counts >= min(2, counts.max())):
        copies = slice(ends[row] - counts[row], ends[row])
        labels = [agents.labels[k] for k in lifted.copy_agent[copies]]
        for shares, limit in ((lo, problem.lo[row]), (hi, problem.hi[row])):
            if np.isfinite(limit):
                shares[copies] = read_demand(demand, labels, float(limit), problem.names.row(int(row)))
    return lifted.with_limits(lo, hi)


def rival_system(
    algorithm: str, problem: Problem, agents: Agents, graph: Graph | None, demand: Any, gains: Mapping[str, float]
) -> System:
    """One of the other flows, on a problem that `require_suitable` has passed."""
    flow, row, total = FLOWS[algorithm], problem.names.row(0), float(problem.lo[0])
    assert flow.rates is not None
    if demand is None:
        demand = {agents.labels[0]: 1.0} if algorithm == "dac" else "equal"
    shares = read_demand(demand, agents.labels, total, row)
    if flow.central:
        labels: list[Hashable] = [None]
        shares, laplacian, order = np.array([total]), Sparse((1, 1)), np.zeros(1, dtype=np.intp)
    else:
        # The state is in the variables' order, and the results are in the agents'.
        adjacency = (graph or default_graph(len(agents))).adjacency[agents.owner][:, agents.owner]
        labels, laplacian = list(agents.labels), Sparse(csgraph.laplacian(adjacency))
        shares, order = shares[agents.owner], np.argsort(agents.owner)
    x, y, v = ca.MX.sym("x", problem.n_variables), ca.MX.sym("y", len(labels)), ca.MX.sym("v", len(labels))
    lifted = lift(problem, agents)
    allocation = Allocation(
        gradient=SymbolicField(lifted).gradient(x, ca.MX.zeros(lifted.n_copies)),
        a=ca.DM(problem.matrix.toarray()[0]),
        d=ca.DM(shares),
        laplacian=to_dm(laplacian),
        lb=ca.DM(problem.lb),
        ub=ca.DM(problem.ub),
    )
    rate = ca.densify(ca.vertcat(*flow.rates(allocation, x, y, v, **gains)))
    copies = tuple((row, label) for label in labels)
    return System(ca.vertcat(x, y, v), rate, y[order.tolist()], v[order.tolist()], copies)


def require_suitable(algorithm: str, problem: Problem, agents: Agents, bounds: str) -> None:
    """Raise unless the flow takes every part of the problem into account."""
    for reason in filter(None, _objections(algorithm, problem, agents, bounds)):
        raise UnsuitableError(f"The algorithm {algorithm!r} cannot take this model: {reason}", reason)


def _objections(algorithm: str, problem: Problem, agents: Agents, bounds: str) -> Iterator[str | None]:
    flow, name = FLOWS[algorithm], problem.names.variable
    is_rival = flow.rates is not None
    if is_rival:
        yield _beyond_one_demand(problem)
    if not flow.central:
        yield coupling(problem, agents)
    if is_rival and not flow.central:
        yield _not_one_each(agents)
    if bounds == "exact" and not flow.takes_bounds:
        for j in np.flatnonzero(np.isfinite(problem.lb) | np.isfinite(problem.ub)):
            yield f'{name(int(j))} has bounds. Set bounds to "penalty", or choose the algorithm "dtpd".'
    if algorithm == "dac":
        for j in np.flatnonzero(problem.matrix.toarray()[0] == 0):
            yield f'{name(int(j))} is not in {problem.names.row(0)}. Choose the algorithm "dtpd".'
    if problem.n_variables > flow.most_variables:
        yield f'it has more than {flow.most_variables:,} variables. Choose the algorithm "tpd" or "dtpd".'


def _beyond_one_demand(problem: Problem) -> str | None:
    row = problem.names.row
    if problem.n_rows == 0:
        fault = "it has no constraint that shares a demand"
    elif problem.n_rows > 1:
        fault = f"it has several rows ({row(0)}, {row(1)}{', ...' if problem.n_rows > 2 else ''})"
    elif any((group.rows != OBJECTIVE).any() for group in problem.terms):
        fault = f"{row(0)} is not linear"
    elif problem.lo[0] != problem.hi[0]:
        fault = f"{row(0)} is an inequality"
    else:
        return None
    return f'{fault}, and the flow takes one linear equality. Choose the algorithm "dtpd".'


def _not_one_each(agents: Agents) -> str | None:
    owned = np.bincount(agents.owner, minlength=len(agents))
    for agent in np.flatnonzero(owned != 1)[:1]:
        fault = f"{owned[agent]} variables (subagents)" if owned[agent] else "no variable"
        return f'agent {agents.labels[agent]!r} has {fault}, and the flow takes one each. Choose the algorithm "dtpd".'
    return None
