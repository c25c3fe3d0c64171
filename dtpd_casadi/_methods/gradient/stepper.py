"""Rounds of the flow's step with c = 2. A state is one vector: x, z, y."""

from __future__ import annotations

import time
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Protocol

from ..._agents import Lifted
from ..._flow import Gains, step
from ..._problem import Floats
from ..protocol import Host
from .field import NumericField
from .leaves import Leaves

_CHUNK = 16_384
"""Entries that are worked on at a time, so that NumPy's temporaries stay in the processor's cache."""
SECONDS_BEFORE_COMPILING = 0.8
"""A process loads Numba once its rounds on NumPy have taken about as long as that does."""
_LARGEST_ON_NUMPY, _LARGEST_LINEAR_ON_NUMPY = 400_000, 80_000
"""Entries of the state, past which that is sure to happen. An LP takes far more rounds."""


class Stepper(Protocol):
    gains: Gains

    @property
    def leaf_values(self) -> Floats:
        """For each copy, as of the last round with a reach of 1."""

    def run(self, point: Floats, anchor: Floats, reach: float, pulls: Floats) -> None:
        """In place, a round for each pull: find (p, q), and `mix`."""


def mix(point: Floats, image: Floats, anchor: Floats, reach: float, pull: float) -> None:
    """In place, go `reach` times the way to the image, then the share `pull` of the way back to the anchor."""
    for start in range(0, len(point), _CHUNK):
        part = slice(start, start + _CHUNK)
        moved = image[part] if reach == 1 else point[part] + reach * (image[part] - point[part])
        point[part] = moved + pull * (anchor[part] - moved) if pull else moved


class QuadraticStepper:
    """For costs up to quadratic and linear rows, where the gains alone make the step safe."""

    gains: Gains
    _seconds_on_numpy: ClassVar[float] = 0.0

    def __init__(self, lifted: Lifted, leaves: Leaves, host: Host) -> None:
        self._lifted, self._hessian, self._leaves, self._host = lifted, lifted.local.constant_hessian, leaves, host
        self._kernel: Any = None
        is_linear = not (self._hessian.nnz or leaves.data.curvature[leaves.copies].any())
        self._largest = _LARGEST_LINEAR_ON_NUMPY if is_linear else _LARGEST_ON_NUMPY

    @cached_property
    def _field(self) -> NumericField:
        return NumericField(self._lifted, self._hessian, self._leaves, self._host.links)

    @property
    def leaf_values(self) -> Floats:
        return (self._kernel or self._field).leaf_values

    def _compile(self, point: Floats) -> None:
        from .compiled import Kernel

        kernel = Kernel(self._lifted, self._hessian, self._leaves, self._host.links, self._host.threads)
        with suppress(KeyboardInterrupt), self._host.watch.breaking_in():  # the next sum ends the solve
            kernel.compile(point, self.gains)
            self._kernel = kernel

    def run(self, point: Floats, anchor: Floats, reach: float, pulls: Floats) -> None:
        pays = QuadraticStepper._seconds_on_numpy >= SECONDS_BEFORE_COMPILING or len(point) > self._largest
        if pays and not (self._kernel or self._host.watch.signalled):
            self._compile(point)
        if self._kernel:
            self._kernel.run(point, self.gains, anchor, reach, pulls)
            return
        started, self._field.sigma = time.thread_time(), self.gains.sigma
        state, anchors = self._lifted.parts(point), self._lifted.parts(anchor)
        for pull in pulls:
            for parts in zip(state, step(self._field, self.gains, *state, c=2), anchors, strict=True):
                mix(*parts, reach, pull)
        QuadraticStepper._seconds_on_numpy += time.thread_time() - started
