"""What a solve returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from ._problem import Floats


class Status(str, Enum):
    """Why the solve ended. The values are those of Pyomo's legacy `TerminationCondition`."""

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locallyOptimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "maxTimeLimit"
    ROUND_LIMIT = "maxIterations"
    STALLED = "minStepLength"
    INTERRUPTED = "userInterrupt"


class Residuals(NamedTuple):
    """The relative KKT residuals on the original model."""

    primal: float
    dual: float
    gap: float


class Progress(NamedTuple):
    """One line of the convergence history."""

    seconds: float
    work: int
    """Rounds, or evaluations of the flow by CVODES."""
    residual: float
    """The largest KKT residual; for rounds, the agents' estimate of it."""
    objective: float


class Conflict(NamedTuple):
    """The names of rows that cannot all hold within the bounds of these variables."""

    rows: tuple[str, ...]
    bounds: tuple[str, ...]
    misses: tuple[float | None, ...]
    """For each row, in its own units: by how much it misses while the others hold. None where that is not known."""
    minimal: bool
    """Whether it is shown that no row can be dropped."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A state to start from, on the original variables and rows. NaN marks what is new."""

    x: Floats
    y: Floats
    gain: float
    added: Floats = field(default_factory=lambda: np.empty(0))
    """The multipliers of the rows that dtpd added, as for a kink. They are used if there are as many again."""
    handed: Mapping[int, Floats] = field(default_factory=dict)
    """For a private problem on MPI: what it handed to each neighbouring rank, on each shared row."""
    shares: Mapping[str, Floats] | None = None
    """With `neighbours_only`: for a row's name and its agents, what each supplied beyond an equal share."""


@dataclass(frozen=True)
class Traffic:
    """What the agents sent. All zero if CVODES ran alone."""

    rounds: int = 0
    messages: int = 0
    setup_rounds: int = 0
    """Exchanges between neighbours to agree on scales."""
    sums: int = 0
    """Network-wide sums of constant size."""
    checks: int = 0
    """Checks of a candidate answer on the original model."""
    lost: int = 0
    collectives: int = 0
    """Every network-wide MPI call: those of the sums, the checks, the set-up and the checkpoints."""
    hops: int = 0
    """The time on the network, in trips over one edge: all rounds, and the waits for sums and checks."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The verdict, and the best point. An infeasible or unbounded problem has no point."""

    status: Status
    message: str
    method: str
    agents: int
    seconds: float
    x: Floats | None = None
    y: Floats | None = None
    """Multipliers of f + y @ g: the cost falls by y for each unit that a row's limit rises."""
    reduced_costs: Floats | None = None
    objective: float | None = None
    residuals: Residuals | None = None
    convexity: str = "proved"
    """"proved", "sampled" (no proof, and no counter-example found) or "not convex"."""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    history: tuple[Progress, ...] = ()
    traffic: Traffic = Traffic()
    warm_start: WarmStart | None = None
    conflict: Conflict | None = None
    shared_prices: Mapping[str, float] | None = None
    """For each variable that a private problem shares, by name: how its own cost rises with that variable."""
