"""Where one shape is defined, as far as that is an interval for each argument."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from .._convexity import SELECT, Expression, Node, reached, read, term_range
from .._problem import Floats, Mask, Terms
from .shapes import coefficients, nudged, roots, with_value

_LEAST = {ca.OP_LOG: 0, ca.OP_LOG1P: -1, ca.OP_ACOSH: 1}
_WITHIN_ONE = frozenset({ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH, ca.OP_ERFINV})
_RESTRICTED = frozenset({*_LEAST, *_WITHIN_ONE, ca.OP_POW, ca.OP_DIV})


def is_restricted(group: Terms) -> bool:
    return bool(_restricted(read(group.shape)))


def closed_domain(group: Terms, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    """Terms by arguments: the limits outside which a logarithm, a root or the like is undefined."""
    body = read(group.shape)
    low, high = np.full((2, len(group), group.arity), [[[-np.inf]], [[np.inf]]])
    for node, offset, sign, applies in _conditions(group, body, lb, ub):
        if body.degrees[node] > 2 or not applies.any() or (k := body.argument(node)) < 0:
            continue
        margin = with_value(group, sign * (body.symbols[node] - offset))

        def holds(u: Floats, margin: Terms = margin) -> Mask:
            return margin.evaluate(u[:, None])[0] >= 0

        a, b, c = coefficients(margin)
        first, last = roots(a, b, c).T
        lower = np.where((a < 0) | ((a == 0) & (b > 0)), first, np.nan)
        upper = np.where(a < 0, last, np.where((a == 0) & (b < 0), first, np.nan))
        low[:, k] = np.fmax(low[:, k], np.where(applies, nudged(lower, 1.0, holds), np.nan))
        high[:, k] = np.fmin(high[:, k], np.where(applies, nudged(upper, -1.0, holds), np.nan))
    return low, high


def poles(group: Terms) -> list[tuple[int, Floats]]:
    """For each linear factor of a denominator: its argument, and where it is 0 in each term (NaN for nowhere)."""
    body, found = read(group.shape), []
    for denominator, applies in _denominators(group, body):
        for factor in reached(body.nodes, denominator, lambda node: _factors(body, node)):
            if body.degrees[factor] == 1 and (k := body.argument(factor)) >= 0:
                zero = roots(*coefficients(with_value(group, body.symbols[factor])))[:, 0]
                found.append((k, np.where(applies, zero, np.nan)))
    return found


def surely_defined(group: Terms, lb: Floats, ub: Floats) -> Mask:
    """Which terms have a value at every point of the box."""
    body, defined = read(group.shape), np.ones(len(group), dtype=bool)
    logged = {body.nodes[node].children[0] for node in body.varying({ca.OP_LOG, ca.OP_LOG1P})}
    for node, offset, sign, applies in _conditions(group, body, lb, ub):
        least = term_range(with_value(group, sign * (body.symbols[node] - offset)), lb, ub)[0]
        defined &= ~applies | (least > 0 if node in logged else least >= 0)
    for denominator, applies in _denominators(group, body):
        low, high = term_range(with_value(group, body.symbols[denominator]), lb, ub)
        defined &= ~applies | (low > 0) | (high < 0)
    return defined


def _restricted(body: Expression) -> list[int]:
    """The nodes that are not defined everywhere."""
    nodes = (k for k in body.varying(_RESTRICTED) if not body.is_power(k, 2))
    return [k for k in nodes if body.nodes[k].op != ca.OP_DIV or body.degrees[body.nodes[k].children[1]]]


def _unguarded(body: Expression) -> list[Node]:
    """The restricted nodes that count at every point: a branch of a condition is needed only where it is taken."""
    nodes = body.nodes
    needed = set(reached(nodes, len(nodes) - 1, lambda k: nodes[k].children[: 1 if nodes[k].op == SELECT else None]))
    return [nodes[k] for k in _restricted(body) if k in needed]


def _exponents(group: Terms, body: Expression, node: int) -> Floats:
    """NaN for an exponent that varies."""
    if body.degrees[node]:
        return np.full(len(group), np.nan)
    return with_value(group, body.symbols[node]).evaluate(np.zeros((len(group), 1)))[0]


def _conditions(group: Terms, body: Expression, lb: Floats, ub: Floats) -> Iterator[tuple[int, int, int, Mask]]:
    """(node, offset, sign, applies): in the terms that it applies to, `sign * (node - offset)` may not be negative."""
    always = np.ones(len(group), dtype=bool)
    for operation, (inner, *exponent), _ in _unguarded(body):
        if operation in _LEAST:
            yield inner, _LEAST[operation], 1, always
        elif operation in _WITHIN_ONE:
            yield inner, -1, 1, always
            yield inner, 1, -1, always
        elif operation == ca.OP_POW and body.degrees[inner]:
            yield inner, 0, 1, _exponents(group, body, *exponent) % 1 != 0
        inside, parts, _ = body.nodes[inner]
        if operation == ca.OP_LOG and body.is_power(inner, -1):
            yield parts[0], 0, 1, always
        elif operation == ca.OP_LOG and body.degrees[inner] > 1 and inside in (ca.OP_MUL, ca.OP_DIV):
            for one, other in (parts, parts[::-1]):
                yield one, 0, 1, term_range(with_value(group, body.symbols[other]), lb, ub)[0] >= 0


def _denominators(group: Terms, body: Expression) -> Iterator[tuple[int, Mask]]:
    for operation, children, _ in _unguarded(body):
        if operation == ca.OP_DIV:
            yield children[1], np.ones(len(group), dtype=bool)
        elif operation == ca.OP_POW and (negative := _exponents(group, body, children[1]) < 0).any():
            yield children[0], negative


def _factors(body: Expression, node: int) -> tuple[int, ...]:
    """The operands whose zeros are zeros of a node that is not linear."""
    operation, children, _ = body.nodes[node]
    if body.degrees[node] <= 1:
        return ()
    return children if operation == ca.OP_MUL else children[: operation == ca.OP_DIV or body.is_power(node, 2)]
