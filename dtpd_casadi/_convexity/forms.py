"""A shape with its parameters put in, as weighted sums of nonlinear atoms."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from .._problem import Floats
from . import intervals
from .expression import ARGUMENT, COMPARISONS, OPAQUE, OPERATIONS, SELECT, Expression, Numbers, leaf
from .intervals import DOMAINS, LINE, Interval, snap, times

POWER = -5
"""A power with a constant exponent. CasADi's OP_POW remains for a variable one."""

ZERO, ONE = np.float64(0), np.float64(1)


@dataclass(eq=False)
class Sum:
    """`offset` plus each atom times its coefficient."""

    offset: Numbers = ZERO
    parts: dict[Atom, Numbers] = field(default_factory=dict)

    @property
    def is_affine(self) -> bool:
        return all(atom.op == ARGUMENT for atom in self.parts)

    @property
    def lone(self) -> Atom | None:
        """The atom of which this is just a multiple."""
        return next(iter(self.parts)) if len(self.parts) == 1 and not np.any(self.offset) else None

    @property
    def argument(self) -> Atom | None:
        """The one argument in which this is affine."""
        return next(iter(self.parts)) if len(self.parts) == 1 and self.is_affine else None

    def scaled(self, factor: Numbers) -> Sum:
        return Sum(times(factor, self.offset), {atom: times(factor, c) for atom, c in self.parts.items()})

    def add(self, other: Sum) -> Sum:
        """Adds in place."""
        if np.ndim(other.offset) or other.offset:
            self.offset = _plus(self.offset, other.offset)
        for atom, coefficient in other.parts.items():
            self.parts[atom] = _plus(self.parts[atom], coefficient) if atom in self.parts else coefficient
        return self

    def minus(self, other: Sum) -> Sum:
        return other.scaled(-ONE).add(self)


@dataclass(eq=False)
class Atom:
    op: int
    operands: tuple[Sum, ...] = ()
    number: Numbers = 0
    """An argument's position, or the exponent of a POWER."""

    @cached_property
    def alone(self) -> Sum:
        return Sum(ZERO, {self: ONE})

    @cached_property
    def factors(self) -> tuple[Sum, Sum] | None:
        """The two affine factors of a quadratic atom."""
        if self.op == ca.OP_MUL or (self.op == POWER and np.all(self.number == 2)):
            first, second = self.operands[0], self.operands[-1]
            return (first, second) if first.is_affine and second.is_affine else None
        return None

    @property
    def domain(self) -> tuple[Numbers, Numbers] | None:
        """The limits on the operand, if it has any."""
        if self.op == POWER and np.any(self.number % 1 != 0):
            return np.where(self.number % 1 == 0, -np.inf, 0.0), np.inf
        return DOMAINS.get(self.op)


def _plus(first: Numbers, second: Numbers) -> Numbers:
    return snap(first + second, np.abs(first) + np.abs(second))[()]


def stack(numbers: Iterable[Numbers], count: int) -> Floats:
    """A line for each entry and a column for each term."""
    entries = list(numbers)
    lines = np.empty((len(entries), count))
    for index, entry in enumerate(entries):
        lines[index] = entry
    return lines


class Form:
    """`result` is the shape's value, and `atoms` lists what it is made of, operands first."""

    def __init__(self, expression: Expression, parameters: Floats) -> None:
        self.count = len(parameters)
        self.atoms: list[Atom] = []
        uses = Counter(child for node in expression.nodes for child in node.children)
        sums: list[Sum] = []
        for node in expression.nodes:
            operands = [sums[child] for child in node.children]
            if node.op in (ARGUMENT, OPAQUE):
                result = self._atom(node.op, number=int(node.number))
            elif not operands:
                values = leaf(node, parameters, parameters)
                result = Sum(values[0] if np.ndim(values) and np.all(values == values[0]) else values)
            elif not any(operand.parts for operand in operands):
                result = Sum(OPERATIONS[node.op](*(operand.offset for operand in operands))[()])
            elif node.op in (ca.OP_ADD, ca.OP_SUB):
                # A long sum grows in place, or it would take quadratic time.
                left, right = operands[0], operands[1] if node.op == ca.OP_ADD else operands[1].scaled(-ONE)
                first = node.children[0]
                is_private = uses[first] == 1 and expression.nodes[first].op in (ca.OP_ADD, ca.OP_SUB)
                result = (left if is_private else Sum(left.offset, dict(left.parts))).add(right)
            else:
                result = self._operation(node.op, operands)
            sums.append(result)
        self.result = sums[-1]

    def _atom(self, op: int, *operands: Sum, number: Numbers = 0) -> Sum:
        self.atoms.append(Atom(op, operands, number))
        return self.atoms[-1].alone

    def _operation(self, op: int, operands: list[Sum]) -> Sum:
        a, b = operands[0], operands[-1]
        if op == ca.OP_MUL:
            return self._product(a, b)
        if op == ca.OP_DIV:
            return self._product(a, self._power(b, -ONE) if b.parts else Sum(1 / b.offset))
        if op == ca.OP_POW and not b.parts:
            return self._power(a, b.offset)
        if op == ca.OP_POW and not a.parts and np.all(a.offset > 0):
            return self._atom(ca.OP_EXP, b.scaled(np.log(a.offset)))
        if op == ca.OP_LOG and a.lone and a.lone.op == POWER and np.all(a.lone.number == -1):
            return self._atom(op, a.lone.operands[0].scaled(1 / a.parts[a.lone])).scaled(-ONE)
        if op == ca.OP_FABS:
            scale, unscaled = _unscaled(a)
            return self._atom(op, unscaled).scaled(np.abs(scale))
        if op == ca.OP_LOG1P:
            return self._atom(ca.OP_LOG, Sum(ONE).add(a))
        if op == ca.OP_EXPM1:
            return Sum(-ONE).add(self._atom(ca.OP_EXP, a))
        if op == ca.OP_HYPOT:
            return self._power(Sum().add(self._product(a, a)).add(self._product(b, b)), ONE / 2)
        if op == SELECT and not a.parts:
            return operands[1].scaled(1.0 * (a.offset != 0)).add(b.scaled(1.0 * (a.offset == 0)))
        return self._atom(op, a.minus(b)) if op in COMPARISONS else self._atom(op, *operands)

    def _product(self, a: Sum, b: Sum) -> Sum:
        if not a.parts or not b.parts:
            return a.scaled(b.offset) if a.parts else b.scaled(a.offset)
        (a_scale, a), (b_scale, b) = _unscaled(a), _unscaled(b)
        (a_base, a_exponent), (b_base, b_exponent) = _whole_power(a), _whole_power(b)
        # CasADi writes |x|**3 as |x| * x**2.
        if a_base is b_base or (_is_size_of(a_base, b_base) and np.all(b_exponent % 2 == 0)):
            product = self._atom(POWER, a_base, number=a_exponent + b_exponent)
        else:
            product = self._atom(ca.OP_MUL, a, b)
        return Sum(ZERO, {next(iter(product.parts)): a_scale * b_scale})

    def _power(self, base: Sum, exponent: Numbers) -> Sum:
        if np.all(exponent == 1):
            return base.scaled(ONE)
        if np.all(exponent % 1 == 0):
            scale, unscaled = _unscaled(base)
            if np.all(scale != 0):
                inner, inner_exponent = _whole_power(unscaled)
                return self._atom(POWER, inner, number=inner_exponent * exponent).scaled(scale**exponent)
        return self._atom(POWER, base, number=exponent)

    def domain(self, box: Interval) -> Interval:
        """The box (arguments by terms), less what the logarithms and roots of single arguments rule out."""
        if not any(atom.domain for atom in self.atoms):
            return box
        low, high = box.low.copy(), box.high.copy()
        reached = {atom: coefficient != 0 for atom, coefficient in self.result.parts.items()}
        for atom in reversed(self.atoms):
            if atom not in reached or atom.op == SELECT or atom.op in COMPARISONS:
                continue
            for operand in atom.operands:
                for inner, coefficient in operand.parts.items():
                    reached[inner] = reached.get(inner, False) | (reached[atom] & (coefficient != 0))
            if atom.domain and (argument := atom.operands[0].argument):
                slope, offset, k = atom.operands[0].parts[argument], atom.operands[0].offset, argument.number
                allowed = intervals.between(*((limit - offset) / slope for limit in atom.domain))
                allowed = allowed.where(reached[atom] & (slope != 0), LINE).clipped(low[k], high[k])
                low[k], high[k] = allowed.low, allowed.high
        return Interval(low, high)


def _unscaled(form: Sum) -> tuple[Numbers, Sum]:
    atom = form.lone
    return (form.parts[atom], atom.alone) if atom else (ONE, form)


def _is_size_of(size: Sum, form: Sum) -> bool:
    return size.lone is not None and size.lone.op == ca.OP_FABS and size.lone.operands[0] is form


def _whole_power(form: Sum) -> tuple[Sum, Numbers]:
    """The base and the positive whole exponent of an unscaled form. Merging other powers would hide a domain."""
    atom = form.lone
    if atom and atom.op == POWER and np.all((atom.number > 0) & (atom.number % 1 == 0)):
        return atom.operands[0], atom.number
    return form, ONE
