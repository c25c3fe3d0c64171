"""Conditions that only pick the larger or the smaller of two values, as `Expr_if(a >= b, a, b)` does."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._convexity import SELECT, Expression, Node, read
from .._problem import Floats, Ints, Terms, alike, make_shape
from .._rewriting import on_own_variables, with_value

_ORDERS = ca.OP_LT, ca.OP_LE
_SAMPLED_SCALES = (1e-4, 1.0, 1.0, 1.0, 1e3, 1e7)

Choice = tuple[int, ...]
"""The nodes `left`, `right`, `then` and `otherwise`: the third is taken where the first is below the second."""


def as_extremes(group: Terms) -> list[tuple[Ints, Terms]]:
    """The terms, in parts, with each such condition written as a maximum or a minimum."""
    if not read(group.shape).varying(_ORDERS):
        return [(np.arange(len(group)), group)]
    body = _with_equal_parts_shared(group)
    choices = {k: choice for k in body.varying({SELECT}) if (choice := _read_choice(body, k))}
    kinds, parts = _kinds(group, body, choices), []
    for members in alike(kinds):
        nodes, part = list(body.nodes), group.take(members)
        for (k, choice), kind in zip(choices.items(), kinds[members[0]], strict=True):
            if kind:
                nodes[k] = Node(ca.OP_FMAX if kind > 0 else ca.OP_FMIN, choice[2:])
        parts.append((members, with_value(part, replace(body, nodes=nodes).symbols[-1], part.weights)))
    return parts


def _with_equal_parts_shared(group: Terms) -> Expression:
    """Each mention of a constant is a parameter of its own, which hides that two parts are the same."""
    first: dict[bytes, int] = {}
    same = [first.setdefault(column.tobytes(), k) for k, column in enumerate(group.parameters.T)]
    u, p = group.shape.sx_in()
    return read(make_shape(u, p, ca.cse(group.shape(u, p[same] if same else p))))


def _read_choice(body: Expression, select: int) -> Choice | None:
    test, then, otherwise = body.nodes[select].children
    while body.nodes[test].op == ca.OP_NOT:
        test, then, otherwise = body.nodes[test].children[0], otherwise, then
    is_choice = body.nodes[test].op in _ORDERS and body.degrees[test]
    return (*body.nodes[test].children, then, otherwise) if is_choice else None


def _kinds(group: Terms, body: Expression, choices: dict[int, Choice]) -> Floats:
    """Terms by choices: 1 for a maximum, -1 for a minimum, and 0 for neither.

    It is one or the other if `then - otherwise` is a multiple of `left - right`. With a symbol for each part that is
    no polynomial, that is an identity of polynomials, which random points decide.
    """
    parts = {
        k: ca.SX.sym("part")
        for k, node in enumerate(body.nodes)
        if body.degrees[k] > 2 and node.op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL) and not body.is_power(k, 2)
    }
    random, u, polynomials = np.random.default_rng(0), ca.vertcat(body.u, *parts.values()), body.symbols_with(parts)
    samples = []
    for scale in _SAMPLED_SCALES:
        x = random.normal(0, scale, group.arguments.shape[1])
        samples.append(np.hstack((group.arguments_at(x), random.normal(0, scale, (len(group), len(parts))))))

    def sampled(node: int) -> Floats:
        terms = on_own_variables(make_shape(u, body.p, polynomials[node]), group.parameters, group.weights)
        return np.array([terms.evaluate(sample)[0] for sample in samples])

    kinds, each = np.zeros((len(group), len(choices))), np.arange(len(group))
    for column, choice in enumerate(choices.values()):
        left, right, then, otherwise = map(sampled, choice)
        gap, lead, size = left - right, then - otherwise, np.abs(then) + np.abs(otherwise)
        clearest = np.nan_to_num(np.abs(lead) / size).argmax(axis=0)
        ratio = lead[clearest, each] / gap[clearest, each]
        agrees = np.abs(lead - ratio * gap) <= 1e-12 * (size + np.abs(ratio) * (np.abs(left) + np.abs(right)))
        kinds[:, column] = np.where(agrees.all(axis=0), -np.sign(ratio), 0.0)
    return kinds
