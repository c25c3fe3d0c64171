"""Reads a problem so that the path does not depend on how its rows were written."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._agents import Agents, first_variables
from .._errors import DtpdError
from .._problem import Mask, Problem, canonical, entry_rows, lengths, nonlinear_rows, sum_by
from .._rewriting import turned, without


def standard_form(problem: Problem) -> Problem:
    """Limits on one variable become bounds, idle rows go, and a row of negative coefficients is negated."""
    matrix, linear = canonical(problem.matrix), ~nonlinear_rows(problem)
    negated = linear & (sum_by(entry_rows(matrix), matrix.data > 0, problem.n_rows) == 0)
    problem, entries = turned(replace(problem, matrix=matrix), np.where(negated, -1.0, 1.0)), lengths(matrix)
    empty, limit = linear & (entries == 0), linear & (entries == 1)
    for row in np.flatnonzero(empty & ((problem.lo > 1e-9) | (problem.hi < -1e-9)))[:1]:
        raise DtpdError(f"{problem.names.row(int(row))} has no free variable and does not hold. Correct or remove it.")
    idle = empty | (np.isinf(problem.lo) & np.isinf(problem.hi))
    if (limit | idle).all():
        limit &= problem.lo != problem.hi  # A lone agent's demand is still a demand.
    return without(_with_limits(problem, limit), rows=limit | idle).problem


def _with_limits(problem: Problem, limit: Mask) -> Problem:
    rows, lb, ub = problem.matrix[np.flatnonzero(limit)], problem.lb.copy(), problem.ub.copy()
    np.maximum.at(lb, rows.indices, problem.lo[limit] / rows.data)
    np.minimum.at(ub, rows.indices, problem.hi[limit] / rows.data)
    for j in np.flatnonzero(lb - ub > 1e-12 * np.abs(lb))[:1]:
        raise DtpdError(
            f"{problem.names.variable(int(j))} must be at least {lb[j]:g} and at most {ub[j]:g}. Correct one."
        )
    return replace(problem, lb=np.minimum(lb, ub), ub=ub)


def taking_part(agents: Agents, graph: Any) -> Agents:
    """The agents less those with no free variable, such as a fixed demand, unless the graph has them as relays."""
    kept = np.bincount(agents.owner, minlength=len(agents)) > 0
    if kept.all() or (agents.declared and graph is not None):
        return agents
    edges = graph.edges() if hasattr(graph, "is_directed") else graph if isinstance(graph, Iterable) else ()
    named = {str(node) for edge in edges if isinstance(edge, (Sequence, np.ndarray)) for node in edge[:2]}
    if not isinstance(graph, str):
        kept |= [str(label) in named for label in agents.labels]
    labels = [label for label, stays in zip(agents.labels, kept, strict=True) if stays]
    return Agents(labels, (np.cumsum(kept) - 1)[agents.owner], agents.declared)


def coupling(problem: Problem, agents: Agents) -> str | None:
    """Why the agents cannot evaluate their own slopes, if a nonlinear term spans two of them."""
    for group in problem.terms:
        first = first_variables(group)[entry_rows(group.arguments) // group.arity]
        for entry in np.flatnonzero(agents.owner[first] != agents.owner[group.arguments.indices])[:1]:
            one, other = (problem.names.variable(int(j[entry])) for j in (first, group.arguments.indices))
            return f"a nonlinear term joins {one} and {other}, of two agents. Give both to one agent with `agents`."
    return None
