"""What the one solve loop needs from a method."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._agents import State
from .._flow import Tuner
from .._processes import Transport
from .._solution import Status
from .._watch import Watch
from .links import Links

Parts = TypeVar("Parts", bound=tuple[Any, ...])


class Host(NamedTuple):
    """What the runs of one process share."""

    transport: Transport
    watch: Watch
    links: Links
    threads: int
    tol: float
    neighbours_only: bool = False
    """Whether no sum may steer a run."""
    is_convex: bool = True
    """False if any rank has found a term or a row that is not."""
    overlaps: bool = False
    """Whether gradient steps go on while their sums travel."""


class Report(NamedTuple):
    """Where a run stands. Every rank gets the same `estimate` and `halt`."""

    work: int
    """Rounds, and evaluations of the flow by CVODES."""
    estimate: float
    """The flow's speed over the state's size: about proportional to the KKT residual. NaN if the run broke down."""
    objective: float
    halt: Status | None
    is_promising: bool = False
    """Whether the method asks for a check, whatever the loop makes of its estimate."""
    has_more_to_try: bool = False
    """Whether a stronger step may yet follow, so that slow progress says little about the problem."""
    is_lost: bool = False
    """Whether the method gives this attempt up, and will start anew."""


class Method(Protocol):
    def advance(self) -> Report:
        """Work for a short while."""

    @property
    def state(self) -> State:
        """The latest point of this process's agents."""

    @property
    def tuner(self) -> Tuner: ...


def summed(transport: Transport, own: Parts) -> Parts:
    """One network-wide sum of a named tuple, whose parts are numbers or arrays."""
    total = transport.total(np.concatenate([np.ravel(part) for part in own], dtype=float))
    pieces = np.split(total, np.cumsum([np.size(part) for part in own]))
    return type(own)(*(piece.reshape(np.shape(part))[()] for piece, part in zip(pieces, own, strict=False)))
