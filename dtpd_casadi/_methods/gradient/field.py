"""The flow's field on NumPy arrays, for costs up to quadratic and linear rows."""

from __future__ import annotations

import numpy as np

from ..._agents import Lifted
from ..._problem import Floats, Sparse
from ..links import Links
from .leaves import Leaves, respond


class NumericField:
    """Vectorised over this process's agents. `excess` also solves for the leaves, with the gains `sigma`."""

    def __init__(self, lifted: Lifted, hessian: Sparse, leaves: Leaves, links: Links) -> None:
        self._lifted, self._local, self._links, self._leaves = lifted, lifted.local, links, leaves
        self._hessian, self._transpose, self._handing = hessian, Sparse(lifted.local.matrix.T), lifted.across.T
        self._heard = np.zeros(lifted.n_copies + lifted.n_ghosts)
        self.sigma = self.leaf_values = np.empty(0)

    def clip(self, value: Floats, low: Floats, high: Floats) -> Floats:
        raised = np.maximum(value, low)
        return np.minimum(raised, high, out=raised)

    def gradient(self, x: Floats, y: Floats) -> Floats:
        gradient = self._local.cost + self._transpose @ y
        return gradient + self._hessian @ x if self._hessian.nnz else gradient

    def ahead(self, x: Floats, move: Floats) -> Floats:
        return self._local.matrix @ (x + move)

    def across(self, y: Floats) -> Floats:
        self._heard[: len(y)] = y
        self._links.exchange(self._heard)
        return self._lifted.across @ self._heard

    def handed(self, z: Floats) -> Floats:
        return (self._handing @ z)[: self._lifted.n_copies]

    def excess(self, u: Floats) -> Floats:
        limits = self._local.lo, self._local.hi
        if len(self._leaves.copies):
            self.leaf_values = respond(self._leaves.data, self.clip, u, self.sigma, *limits)
            u = u + self._leaves.data.coefficient * self.leaf_values
        return u - self.clip(u, *limits)
