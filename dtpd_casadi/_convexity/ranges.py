"""The range of each sum and atom of a form."""

from __future__ import annotations

from collections.abc import Iterable

import casadi as ca
import numpy as np

from . import intervals
from .expression import ARGUMENT, COMPARISONS, LOGIC, SELECT, Numbers
from .forms import ONE, POWER, Atom, Form, Sum, stack
from .intervals import LINE, Interval, point

_TESTS = {*COMPARISONS, *LOGIC, ca.OP_SIGN, SELECT}


class Ranges:
    """Over a box of arguments by terms."""

    def __init__(self, form: Form, box: Interval) -> None:
        self._count, self._box = form.count, box
        self._known: dict[Atom | Sum, Interval] = {}
        self._singular: dict[Atom, Numbers] = {}
        has_tests = any(atom.op in _TESTS for atom in form.atoms)
        for atom in form.atoms:  # In order, so that deep nesting needs no deep recursion.
            if atom.factors:
                continue
            self.of_atom(atom)
            if has_tests:
                self._singular[atom] = self._is_singular(atom)

    def may_be_undefined(self, form: Sum) -> Numbers:
        """A test of an undefined value still has an outcome, which the value's range does not foretell."""
        result = np.isnan(form.offset)
        for atom, coefficient in form.parts.items():
            result = result | (self._singular.get(atom, False) & (coefficient != 0)) | np.isnan(coefficient)
        return result

    def _is_singular(self, atom: Atom) -> Numbers:
        result = np.False_
        for operand in atom.operands:
            result = result | self.may_be_undefined(operand)
        if atom.op in (POWER, ca.OP_POW) or atom.domain:
            span = self.of(atom.operands[0])
            low, high = atom.domain or (0.0 if atom.op == ca.OP_POW else -np.inf, np.inf)
            result = result | (span.low < low) | (span.high > high)
            result = result | ((atom.number < 0) & (span.low <= 0) & (span.high >= 0))
        return result

    def of_atom(self, atom: Atom) -> Interval:
        if atom not in self._known:
            operands = [self.of(operand) for operand in atom.operands]
            for k, operand in enumerate(atom.operands if atom.op in _TESTS else ()):
                if atom.op != SELECT or k == 0:
                    operands[k] = LINE.where(self.may_be_undefined(operand), operands[k])
            if atom.op == POWER:
                self._known[atom] = operands[0].power(atom.number)
            elif operands:
                self._known[atom] = intervals.apply(atom.op, operands)
            else:
                self._known[atom] = self._box[atom.number] if atom.op == ARGUMENT else LINE
        return self._known[atom]

    def of(self, form: Sum) -> Interval:
        if form not in self._known:
            self._known[form] = self._of_sum(form)
        return self._known[form]

    def _of_sum(self, form: Sum) -> Interval:
        if len(form.parts) == 1:
            ((atom, coefficient),) = form.parts.items()
            scaled = self.of_atom(atom) if coefficient is ONE else self.of_atom(atom).scaled(coefficient)
            return scaled + point(form.offset) if np.any(form.offset) else scaled
        # Each part is a product of two ranges, so that a covariance's many products are taken at once.
        unit = Interval(ONE, ONE)
        pairs = [
            [self.of(factor) for factor in atom.operands] if atom.op == ca.OP_MUL else [self.of_atom(atom), unit]
            for atom in form.parts
        ]
        first, second = (self.stack(side) for side in zip([unit, unit], *pairs, strict=True))
        return intervals.total((first * second).scaled(stack([form.offset, *form.parts.values()], self._count)))

    def stack(self, ranges: Iterable[Interval]) -> Interval:
        lows, highs = zip(*((each.low, each.high) for each in ranges), strict=True)
        return Interval(stack(lows, self._count), stack(highs, self._count))
