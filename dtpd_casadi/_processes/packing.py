"""What ranks send each other besides bare numbers: JSON and arrays. A pickle could run code, and so could a
serialised CasADi function, which may name a library to load.
"""

from __future__ import annotations

import json
from dataclasses import fields, is_dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .._agents import Lifted, State
from .._convexity import Expression, Node, read
from .._options import Options
from .._problem import PRODUCT, SQUARE, Floats, Names, Problem, Sparse, Terms, make_shape
from .._solution import Conflict, Progress, Residuals, Solution, Status, Traffic, WarmStart

_WORD = 8
_RECORDS = Conflict, Lifted, Options, Problem, Progress, Residuals, Solution, State, Terms, Traffic, WarmStart
_MONOMIALS = SQUARE, PRODUCT
"""These are told by their identity, so each rank must use its own."""


def pack(value: Any) -> Floats:
    """The length of the text, the text, and the arrays, each filled up to whole words."""
    arrays: list[Any] = []
    text = json.dumps([_plain(value, arrays), [(array.dtype.str, array.shape) for array in arrays]]).encode()
    parts: list[Any] = [np.array([len(text)], dtype="<i8").data, text, *(array.ravel().data for array in arrays)]
    padded = (piece for part in parts for piece in (part, bytes(-memoryview(part).nbytes % _WORD)))
    return np.frombuffer(bytearray().join(padded))


def unpack(words: Floats, is_trusted: bool = True) -> Any:
    """From another owner's program, only arrays of numbers and plain data are taken."""
    length = int(words[:1].view("<i8")[0])
    tree, layout = json.loads(words[1:].view("u1")[:length].tobytes())
    arrays, start = [], _WORD + length
    for kind, shape in layout:
        if not (is_trusted or kind in ("<f8", "<i8")) or min(shape, default=0) < 0:
            raise ValueError("not an array of numbers")
        start += -start % _WORD
        arrays.append(np.frombuffer(words, kind, int(np.prod(shape)), start).reshape(shape))
        start += arrays[-1].nbytes
    makers: dict[str, Any] = {"array": arrays.__getitem__, "tuple": lambda *items: items, "dict": lambda *kv: dict(kv)}
    if is_trusted:
        makers |= {record.__name__: record for record in (*_RECORDS, Status, Names)}
        makers |= {"sparse": Sparse, "monomial": _MONOMIALS.__getitem__, "shape": _shape}

    def built(node: Any) -> Any:
        return makers[node[0]](*map(built, node[1:])) if isinstance(node, list) else node

    return built(tree)


def _plain(value: Any, arrays: list[Any]) -> Any:
    """A number or text as it is. Anything else is a list: the name of what makes it, and the arguments."""
    node: tuple[Any, ...]
    if isinstance(value, np.ndarray):
        arrays.append(value)
        node = "array", len(arrays) - 1
    elif sp.issparse(value):
        lines = value.tocsr()
        node = "sparse", (lines.data, lines.indices, lines.indptr), lines.shape
    elif isinstance(value, ca.Function):
        known = [k for k, monomial in enumerate(_MONOMIALS) if value is monomial]
        node = ("monomial", *known) if known else ("shape", value.nnz_in(0), value.nnz_in(1), *read(value).nodes)
    elif isinstance(value, (Status, Names)):  # Only rank 0 has messages to write, so names stay there.
        node = ("Status", value.value) if isinstance(value, Status) else ("Names",)
    elif is_dataclass(value):
        node = type(value).__name__, *(getattr(value, field.name) for field in fields(value))
    elif isinstance(value, (tuple, list)):
        node = type(value).__name__ if isinstance(value, _RECORDS) else "tuple", *value
    elif isinstance(value, dict):
        node = "dict", *value.items()
    else:
        return value.item() if isinstance(value, np.generic) else value
    return [_plain(part, arrays) for part in node]


def _shape(arity: int, n_parameters: int, *nodes: tuple[Any, ...]) -> ca.Function:
    u, p = ca.SX.sym("u", arity), ca.SX.sym("p", n_parameters)
    return make_shape(u, p, Expression([Node(*node) for node in nodes], u, p).symbols[-1])
