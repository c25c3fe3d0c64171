"""A shape as a list of operations: to read it, to rewrite it, and for its value with a bound on the rounding error."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy

from .._problem import Floats, Mask
from .._watch import look_at_clock

Numbers = Any
"""A float or a truth value for each term, or one for all of them."""

EPSILON = float(np.finfo(float).eps)
UNDERFLOW = 1e-300

ARGUMENT, PARAMETER, SELECT, OPAQUE = -1, -2, -3, -4
"""Operations beside CasADi's. SELECT is `if_else`; OPAQUE is a call to something that cannot be read."""

COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
SWITCHES = {*COMPARISONS, ca.OP_FABS, ca.OP_SIGN, ca.OP_FMAX, ca.OP_FMIN}
"""The operations that are smooth on either side of a zero of one expression."""
_STEPS = {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_COPYSIGN, ca.OP_ATAN2, OPAQUE}
LOGIC = {ca.OP_NOT, ca.OP_AND, ca.OP_OR}

OPERATIONS: dict[int, Callable[..., Numbers]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_POW: np.power,
    ca.OP_EXP: np.exp,
    ca.OP_EXPM1: np.expm1,
    ca.OP_LOG: np.log,
    ca.OP_LOG1P: np.log1p,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TAN: np.tan,
    ca.OP_ASIN: np.arcsin,
    ca.OP_ACOS: np.arccos,
    ca.OP_ATAN: np.arctan,
    ca.OP_ATAN2: np.arctan2,
    ca.OP_SINH: np.sinh,
    ca.OP_COSH: np.cosh,
    ca.OP_TANH: np.tanh,
    ca.OP_ASINH: np.arcsinh,
    ca.OP_ACOSH: np.arccosh,
    ca.OP_ATANH: np.arctanh,
    ca.OP_ERF: lambda x: scipy.special.erf(x),  # SciPy imports `special` at first use, and few models need it.
    ca.OP_ERFINV: lambda x: scipy.special.erfinv(x),
    ca.OP_HYPOT: np.hypot,
    ca.OP_FABS: np.abs,
    ca.OP_FMAX: np.maximum,
    ca.OP_FMIN: np.minimum,
    ca.OP_SIGN: np.sign,
    ca.OP_COPYSIGN: np.copysign,
    ca.OP_FLOOR: np.floor,
    ca.OP_CEIL: np.ceil,
    ca.OP_FMOD: np.fmod,
    ca.OP_REMAINDER: lambda a, b: a - b * np.round(a / b),
    ca.OP_LT: lambda a, b: 1.0 * (a < b),
    ca.OP_LE: lambda a, b: 1.0 * (a <= b),
    ca.OP_EQ: lambda a, b: 1.0 * (a == b),
    ca.OP_NE: lambda a, b: 1.0 * (a != b),
    ca.OP_NOT: lambda a: 1.0 * (a == 0),
    ca.OP_AND: lambda a, b: 1.0 * ((a != 0) & (b != 0)),
    ca.OP_OR: lambda a, b: 1.0 * ((a != 0) | (b != 0)),
    SELECT: lambda condition, a, b: np.where(condition != 0, a, b),
}

_WITH_A_CONSTANT = {
    ca.OP_SQ: (ca.OP_POW, 2.0),
    ca.OP_SQRT: (ca.OP_POW, 0.5),
    ca.OP_INV: (ca.OP_POW, -1.0),
    ca.OP_TWICE: (ca.OP_MUL, 2.0),
    ca.OP_NEG: (ca.OP_MUL, -1.0),
}


class Node(NamedTuple):
    op: int
    children: tuple[int, ...] = ()
    number: float = 0.0
    """The value of a constant, or the position of an argument or parameter."""


class Rounded(NamedTuple):
    value: Numbers
    error: Numbers
    undefined: Numbers
    """Outside the domain by more than rounding explains."""


@dataclass(frozen=True, eq=False)
class Expression:
    """The operations of a function of arguments `u` and constants `p`, children first. The last is its value."""

    nodes: Sequence[Node]
    u: ca.SX
    p: ca.SX

    @cached_property
    def is_smooth(self) -> bool:
        """It has no operation that can make a kink or a jump."""
        chooses = any(self.degrees[self.nodes[k].children[0]] for k in self.varying({SELECT}))
        return not (chooses or self.varying(SWITCHES | _STEPS | LOGIC))

    @cached_property
    def degrees(self) -> list[float]:
        """Each node's degree as a polynomial in the arguments; infinite for what is no polynomial."""
        degrees: list[float] = []
        for index, (op, children, _) in enumerate(self.nodes):
            of = [degrees[child] for child in children]
            if op in (ARGUMENT, OPAQUE):
                degrees.append(1 if op == ARGUMENT else np.inf)
            elif not any(of):
                degrees.append(0)
            elif op in (ca.OP_ADD, ca.OP_SUB) or (op == SELECT and not of[0]) or (op == ca.OP_DIV and not of[1]):
                degrees.append(max(of))
            elif self.is_power(index, 2):
                degrees.append(2 * of[0])
            else:
                degrees.append(sum(of) if op == ca.OP_MUL else np.inf)
        return degrees

    @property
    def degree(self) -> float:
        return self.degrees[-1]

    def is_power(self, index: int, exponent: float) -> bool:
        op, children, _ = self.nodes[index]
        return op == ca.OP_POW and self.nodes[children[1]] == Node(ca.OP_CONST, (), exponent)

    def varying(self, operations: Container[int]) -> list[int]:
        """The nodes with these operations that depend on an argument, inner ones first."""
        return [index for index, node in enumerate(self.nodes) if node.op in operations and self.degrees[index]]

    def argument(self, index: int) -> int:
        """The one argument that a node depends on, or -1."""
        found = [self.nodes[k].number for k in reached(self.nodes, index) if self.nodes[k].op == ARGUMENT]
        return int(found[0]) if len(found) == 1 else -1

    @cached_property
    def symbols(self) -> list[ca.SX]:
        return self.symbols_with({})

    def symbols_with(self, stand_ins: Mapping[int, ca.SX]) -> list[ca.SX]:
        """Every node as a CasADi expression again, with stand-ins for some."""
        results: list[ca.SX] = []
        for index, node in enumerate(self.nodes):
            operands = [results[child] for child in node.children]
            results.append(stand_ins[index] if index in stand_ins else symbolic(node, operands, self.u, self.p))
        return results

    def rounded(self, u: Floats, parameters: Floats, u_error: Floats | None = None) -> Rounded:
        """The value, by running error analysis. The arrays have a line a term."""
        results: dict[int, Rounded] = {}
        last_use = {child: index for index, node in enumerate(self.nodes) for child in node.children}
        for index, node in enumerate(self.nodes):
            look_at_clock()
            if node.children:
                result = _rounded(node.op, [results[child] for child in node.children])
            else:
                error = u_error[:, int(node.number)] if node.op == ARGUMENT and u_error is not None else 0.0
                result = Rounded(leaf(node, u, parameters), error, np.False_)
            results[index] = result if self.degrees[index] else Rounded(result.value, 0.0, np.False_)
            for child in node.children:  # A result has a number for each term, so none is kept for longer than needed.
                if last_use[child] == index:
                    results.pop(child, None)
        return Rounded(*(np.broadcast_to(part, len(u)) for part in results[index]))


def reached(nodes: Sequence[Node], top: int, into: Callable[[int], Iterable[int]] | None = None) -> list[int]:
    """In order, `top` and the nodes below it. `into` may name only some of a node's children."""
    found, stack = {top}, [top]
    while stack:
        index = stack.pop()
        new = set(into(index) if into else nodes[index].children) - found
        found |= new
        stack += new
    return sorted(found)


def leaf(node: Node, u: Floats, parameters: Floats) -> Numbers:
    if node.op in (ARGUMENT, PARAMETER):
        return (u if node.op == ARGUMENT else parameters)[:, int(node.number)]
    return np.float64(node.number if node.op == ca.OP_CONST else np.nan)


def _rounded(op: int, operands: list[Rounded]) -> Rounded:
    values = [operand.value for operand in operands]
    value = OPERATIONS[op](*values)
    if op == SELECT:
        condition, first, second = operands
        error = np.where(condition.value != 0, first.error, second.error)
        undefined = np.where(condition.value != 0, first.undefined, second.undefined)
        return Rounded(value, np.where(condition.error == 0, error, np.inf), undefined)
    error = EPSILON * np.abs(value)
    if op in (ca.OP_MUL, ca.OP_DIV, ca.OP_POW, ca.OP_EXP):
        error = error + UNDERFLOW * ((values[0] != 0) & (values[-1] != 0))
    if op in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL):  # Adding 0 and multiplying by 1 are exact.
        neutral = float(op == ca.OP_MUL)
        error = error * ((np.abs(values[0]) != neutral) & (np.abs(values[1]) != neutral))
    elif op in (*SWITCHES, *LOGIC, ca.OP_FLOOR, ca.OP_CEIL):
        error = 0 * error
    outside: Mask = np.isnan(value) & (op != ca.OP_DIV)
    for position, operand in enumerate(operands):
        outside = outside & np.isfinite(operand.value)
        if np.ndim(operand.error) or operand.error:
            below, above = (
                OPERATIONS[op](*values[:position], operand.value + shift, *values[position + 1 :])
                for shift in (-operand.error, operand.error)
            )
            error = error + np.maximum(np.abs(below - value), np.abs(above - value))
            outside = outside & np.isnan(below) & np.isnan(above) & np.isfinite(operand.error)
    return Rounded(value, error, outside | operands[0].undefined | operands[-1].undefined)


@lru_cache(maxsize=1024)
def read(function: ca.Function) -> Expression:
    """The operations of an SX function of (u, p) with one number for its output, each repeated one only once."""
    nodes: list[Node] = []
    known: dict[Node, int] = {}

    def add(op: int, *children: int, number: float = 0.0) -> int:
        node = Node(op, children, number)
        if node not in known:
            known[node] = len(nodes)
            nodes.append(node)
        return known[node]

    def add_sum(left: int, right: int) -> int:
        # CasADi writes if_else(c, a, b) as (c ? a : 0) + (!c ? b : 0).
        for first, second in ((nodes[left], nodes[right]), (nodes[right], nodes[left])):
            if (
                first.op == second.op == SELECT
                and nodes[second.children[0]] == Node(ca.OP_NOT, first.children[:1])
                and nodes[first.children[2]] == nodes[second.children[2]] == Node(ca.OP_CONST)
            ):
                return add(SELECT, *first.children[:2], second.children[1])
        return add(ca.OP_ADD, left, right)

    registers: dict[int, int] = {}
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            break
        op = ca.OP_POW if op == ca.OP_CONSTPOW else op
        if op == ca.OP_INPUT:
            index = add(PARAMETER if sources[0] else ARGUMENT, number=sources[1])
        elif op == ca.OP_CONST:
            index = add(op, number=function.instruction_constant(k))
        elif op in _WITH_A_CONSTANT:
            op, number = _WITH_A_CONSTANT[op]
            index = add(op, registers[sources[0]], add(ca.OP_CONST, number=number))
        elif op == ca.OP_IF_ELSE_ZERO:
            index = add(SELECT, registers[sources[0]], registers[sources[1]], add(ca.OP_CONST))
        elif op == ca.OP_ADD:
            index = add_sum(registers[sources[0]], registers[sources[1]])
        elif op in OPERATIONS:
            index = add(op, *(registers[source] for source in sources))
        else:
            return Expression([Node(OPAQUE)], *function.sx_in())
        registers[targets[0]] = index
    place = {old: new for new, old in enumerate(reached(nodes, registers[sources[0]]))}
    kept = [Node(nodes[old].op, tuple(place[c] for c in nodes[old].children), nodes[old].number) for old in place]
    return Expression(kept, *function.sx_in())


def symbolic(node: Node, operands: list[ca.SX], u: ca.SX, p: ca.SX) -> ca.SX:
    """One node as a CasADi expression again."""
    if node.op in (ARGUMENT, PARAMETER):
        return (u if node.op == ARGUMENT else p)[int(node.number)]
    if not operands:
        return ca.SX(node.number if node.op == ca.OP_CONST else np.nan)
    if node.op == SELECT:
        return ca.if_else(*operands)
    return ca.SX.unary(node.op, *operands) if len(operands) == 1 else ca.SX.binary(node.op, *operands)


@lru_cache(maxsize=1024)
def derivative(shape: ca.Function) -> ca.Function:
    """The derivative of a shape of one argument. Forward mode keeps the NaN of a branch not taken out of it."""
    u, p = shape.sx_in()
    return ca.Function("derivative", [u, p], [ca.densify(ca.jtimes(shape(u, p), u, ca.SX(1)))])
