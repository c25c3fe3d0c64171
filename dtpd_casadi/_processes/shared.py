"""Matching the shared rows and variables of private problems by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._agents import Graph
from .._errors import DtpdError, PublicError
from .._problem import Floats, Ints, Problem, Sparse
from .._rewriting import turned
from .channel import Channel
from .directory import AT_LEAST, AT_MOST, EITHER, VARIABLE, look_up
from .ties import Ties


class SharedRows(dict[str, int]):
    """Rows by name, with the shared variables and what a `Problem` has lost of how its model was written."""

    def __init__(self, maximises: bool) -> None:
        self.maximises = maximises
        self.reversible: set[str] = set()
        """Rows such as `a >= b`, which are kept as `b - a <= 0` and so may stand for `a - b >= 0`."""
        self.columns: dict[str, int] = {}
        """The shared variables that are free."""
        self.fixed: dict[str, float] = {}
        """The values of those that are fixed."""


class Match(NamedTuple):
    problem: Problem
    """With its rows turned their ranks' common way, and followed by the rows that equate shared variables."""
    rows: Ints
    """The shared rows by name, and then those of the variables."""
    signs: Floats
    ties: Ties
    copies: list[tuple[str, float]]
    """For each row that equates a shared variable: its name, and its sign there."""


def match(problem: Problem, shared: Mapping[str, int], channel: Channel, graph: Graph | None, seed: int) -> Match:
    _require_rows(problem, shared)
    traits = shared if isinstance(shared, SharedRows) else SharedRows(maximises=False)
    names, variables = sorted(shared), [*traits.columns, *traits.fixed]
    rows = np.array([shared[name] for name in names], dtype=np.intp)
    is_reversible = np.array([name in traits.reversible for name in names], dtype=bool)
    senses = AT_MOST * (problem.hi[rows] < np.inf) + AT_LEAST * (problem.lo[rows] > -np.inf)
    order = np.argsort(rows)
    senses = np.append(np.where(is_reversible, EITHER, senses)[order], np.full(len(variables), VARIABLE))
    edges = look_up(channel, [names[k] for k in order] + variables, senses, graph, seed)
    own = edges["own"].astype(np.intp)
    equates = own >= len(rows)
    pairs, number = np.unique(edges[["own", "root"]][equates], return_inverse=True)
    own[~equates], own[equates] = np.append(order, -1)[own[~equates]], len(rows) + number
    edges["own"] = own
    equated = [variables[int(entry) - len(rows)] for entry in pairs["own"]]
    sides = np.where(pairs["root"] == channel.rank, 1.0, -1.0)
    whole = _with_copies(problem, traits, equated, sides)
    ties, signs = Ties(channel, edges, len(rows) + len(pairs)), np.ones(whole.n_rows)
    signs[rows[is_reversible & (ties.senses[: len(rows)] == AT_LEAST)]] = -1.0
    rows = np.append(rows, np.arange(problem.n_rows, whole.n_rows))
    return Match(turned(whole, signs), rows, signs, ties, list(zip(equated, sides.tolist(), strict=True)))


def _with_copies(problem: Problem, shared: SharedRows, names: list[str], signs: Floats) -> Problem:
    """With this rank's half of `x here - x there == 0` for each of these variables."""
    if not names:
        return problem
    first, row_name = problem.n_rows, problem.names.row
    free = np.flatnonzero([name in shared.columns for name in names])
    columns = np.array([shared.columns[names[k]] for k in free], dtype=np.intp)
    lines = Sparse((signs[free], (free, columns)), shape=(len(names), problem.n_variables))
    limits = -signs * [shared.fixed.get(name, 0.0) for name in names]
    return replace(
        problem,
        matrix=Sparse(sp.vstack([problem.matrix, lines], format="csr")),
        lo=np.append(problem.lo, limits),
        hi=np.append(problem.hi, limits),
        names=replace(problem.names, row=lambda i: row_name(i) if i < first else f"<shared {names[i - first]}>"),
    )


def _require_rows(problem: Problem, shared: Mapping[str, int]) -> None:
    if not isinstance(shared, Mapping):
        raise PublicError(f"The option shared is a {type(shared).__name__}. Give a dict from names to row numbers.")
    for name, row in shared.items():
        if not (isinstance(name, str) and isinstance(row, Integral) and 0 <= row < problem.n_rows):
            raise DtpdError(f"The option shared has {name!r}: {row!r}. Give a name and the number of a row.")
        if problem.lo[row] > problem.hi[row]:
            raise PublicError(
                f"The shared constraint {name} has a lower limit above its upper limit. Split the two limits so that "
                "each rank's shares are in order."
            )
    if len(set(shared.values())) < len(shared):
        raise PublicError("The option shared has one row under two names. Give each row once.")
