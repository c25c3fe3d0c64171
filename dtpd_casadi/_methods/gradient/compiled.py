"""The round of `QuadraticStepper`, compiled.

On any number of threads it does the same operations in the same order, so it does not matter when a solve switches.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

from ..._agents import Lifted
from ..._flow import Gains
from ..._problem import Floats, Sparse
from ..._watch import look_at_clock
from ..links import Links
from .leaves import Leaves

_BLOCK = 8192
"""The entries of the state that a thread takes at a time. Their loops then find each other's results in the cache."""


class _Clock(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        look_at_clock()

    def on_end(self, _: Any) -> None:
        pass


_inner = register_jitable(error_model="numpy", _nrt=False)
"""Without counting references to the arrays, which would take longer than the arithmetic."""


def _typed_fetch_add(_: Any, counters: Any, k: Any, amount: Any) -> Any:
    """Atomically, `counters[k] += amount`. Gives the value before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(counters)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(first, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(counters, numba.int64, numba.int64), generate


_fetch_add: Any = intrinsic(_typed_fetch_add)


@_inner
def _multiply(matrix: Any, vector: Any, rows: Any, out: Any) -> None:
    starts, columns, entries = matrix
    k = np.uint64(starts[rows[0]])
    for i in range(*rows):
        total, end = 0.0, starts[i + np.uint64(1)]
        while k < end:
            total += entries[k] * vector[columns[k]]
            k += np.uint64(1)
        out[i] = total


@_inner
def _clip(value: float, low: float, high: float) -> float:
    value = low if value < low else value
    return high if value > high else value


@_inner
def _mixed(point: float, image: float, anchor: float, reach: float, pull: float) -> float:
    point = image if reach == 1 else point + reach * (image - point)
    return point + pull * (anchor - point) if pull else point


@_inner
def _share(values: Any, block: int, blocks: int) -> Any:
    return np.uint64(len(values) * block // blocks), np.uint64(len(values) * (block + 1) // blocks)


@_inner
def _primal(arrays: Any, reach: float, pull: float, block: int, blocks: int) -> None:
    (cost, hessian, transpose, edges), _, (tau, tau_edge, _, lb, ub), _, (x, z, y), anchor, heard, work = arrays
    p, ahead, _, handed, _ = work
    columns = _share(x, block, blocks)
    _multiply(transpose, y, columns, p)
    if len(hessian[1]):
        _multiply(hessian, x, columns, ahead)
    for j in range(*columns):
        slope = cost[j] + p[j] + ahead[j] if len(hessian[1]) else cost[j] + p[j]
        p[j] = _clip(x[j] - tau[j] * slope, lb[j], ub[j])
        ahead[j] = x[j] + 2 * (p[j] - x[j])
    for e in range(np.uint64(0 if block else len(z))):  # Edges add to any row, so one block has them all.
        first, second = edges[e, 0], edges[e, 1]
        move = tau_edge[e] * (heard[first] - heard[second])
        now = z[e]
        handed[first] += now + 2 * move
        handed[second] -= now + 2 * move
        z[e] = _mixed(now, now + move, anchor[1][e], reach, pull)


@_inner
def _dual(arrays: Any, reach: float, pull: float, block: int, blocks: int) -> None:
    _, (matrix, lo, hi), gains, leaves, (x, _, y), anchor, _, (p, ahead, u, handed, leaf) = arrays
    a, leaf_cost, curvature, leaf_lb, leaf_ub, preferred, leaves_before = leaves
    for j in range(*_share(x, block, blocks)):
        x[j] = _mixed(x[j], p[j], anchor[0][j], reach, pull)
    rows, sigma = _share(y, block, blocks), gains[2]
    _multiply(matrix, ahead, rows, u)
    for i in range(*rows):
        u[i], handed[i] = y[i] / sigma[i] + (u[i] - handed[i]), 0.0
    if leaves_before[rows[0]] < leaves_before[rows[1]]:
        for i in range(*rows):
            target = _clip(u[i] + preferred[i], lo[i], hi[i])
            best = (sigma[i] * a[i] * (target - u[i]) - leaf_cost[i]) / (curvature[i] + sigma[i] * a[i] * a[i])
            leaf[i] = _clip(best, leaf_lb[i], leaf_ub[i])
            u[i] += a[i] * leaf[i]
    for i in range(*rows):
        y[i] = _mixed(y[i], sigma[i] * (u[i] - _clip(u[i], lo[i], hi[i])), anchor[2][i], reach, pull)


def _rounds(arrays: Any, reach: float, pulls: Any, blocks: int, counters: Any) -> None:
    """Two phases for each pull, of which each needs all of the one before. Threads take the blocks as they come."""
    taken, done = counters[: 2 * len(pulls)], counters[2 * len(pulls) :]
    for phase in range(2 * len(pulls)):
        block = _fetch_add(taken, phase, 1)
        while block < blocks:
            if phase % 2:
                _dual(arrays, reach, pulls[phase // 2], block, blocks)
            else:
                _primal(arrays, reach, pulls[phase // 2], block, blocks)
            _fetch_add(done, phase, 1)
            block = _fetch_add(taken, phase, 1)
        for _ in range(_BLOCK * (10 + blocks)):
            if _fetch_add(done, phase, 0) == blocks:
                break
        else:  # Another thread has lost its core. It will go on alone.
            return


_jit = partial(numba.njit, _rounds, nogil=True, error_model="numpy")


@cache
def _dispatcher() -> Any:
    try:
        return _jit(cache=True)
    except RuntimeError:  # Numba has nowhere to write its cache.
        return _jit()


def _compiled(*arguments: Any) -> Any:
    """`_rounds`, compiled for such arguments. Numba's cache only saves time, so no fault in it may end a solve."""
    function = _dispatcher()
    for _ in range(2):
        with suppress(Exception):
            function(*arguments)
            return function
        with suppress(Exception):
            if not function.signatures:  # else only the saving failed
                function.recompile()  # This empties the cache, so that the next process finds a sound one.
    function = _jit()
    function(*arguments)
    return function


class Kernel:
    def __init__(self, lifted: Lifted, hessian: Sparse, leaves: Leaves, links: Links, threads: int) -> None:
        local, self._lifted, self._links = lifted.local, lifted, links
        self._columns = local.cost, _plain(hessian), _plain(Sparse(local.matrix.T)), _unsigned(lifted.edges)
        self._rows = _plain(local.matrix), local.lo, local.hi
        n, edges, m = local.n_variables, len(lifted.edges), lifted.n_copies
        self._leaves = (*leaves.data, np.searchsorted(leaves.copies, np.arange(m + 1)))
        self._blocks = (n + edges + m) // _BLOCK + 1
        blocks_a_thread = 4 if edges < n + m else 64  # Where edges are most of the work, little of it is shared.
        self._helpers, self._pool = min(threads - 1, self._blocks // blocks_a_thread), ThreadPoolExecutor(threads)
        self._work = tuple(np.zeros(size) for size in (n, n, m, m + lifted.n_ghosts, m))
        self.leaf_values, self._heard = self._work[-1], np.zeros(m + lifted.n_ghosts)

    def _arrays(self, point: Floats, gains: Gains, anchor: Floats) -> tuple[Any, ...]:
        state, anchors = self._lifted.parts(point), self._lifted.parts(anchor)
        heard = state[2] if self._links.is_local else self._heard
        return self._columns, self._rows, tuple(gains), self._leaves, state, anchors, heard, self._work

    def compile(self, point: Floats, gains: Gains) -> None:
        """Takes a few seconds the first time on a machine, and then comes from Numba's cache."""
        with event.install_listener("numba:run_pass", _Clock()):
            self._rounds = _compiled(self._arrays(point, gains, point), 1.0, np.empty(0), 1, np.zeros(0, np.int64))

    def run(self, point: Floats, gains: Gains, anchor: Floats, reach: float, pulls: Floats) -> None:
        arrays, links, y = self._arrays(point, gains, anchor), self._links, self._lifted.parts(point)[2]
        for batch in [pulls] if links.is_local else pulls[:, None]:
            if links.is_local:
                links.count(len(pulls))
            else:
                self._heard[: len(y)] = y
                links.exchange(self._heard)
            job = partial(self._rounds, arrays, reach, batch, self._blocks, np.zeros(4 * len(batch), np.int64))
            helpers = [self._pool.submit(job) for _ in range(self._helpers)]
            job()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()


def _plain(matrix: Sparse) -> tuple[Any, ...]:
    return _unsigned(matrix.indptr), _unsigned(matrix.indices), np.ascontiguousarray(matrix.data, dtype=float)


def _unsigned(indices: Any) -> Any:
    """Numba tests each signed index for wrapping around."""
    return np.ascontiguousarray(indices, dtype=np.uint32)
