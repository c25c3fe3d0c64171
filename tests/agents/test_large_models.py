"""The inferred agents of a large model are merged from the start."""

import numpy as np
import pytest
import scipy.sparse as sp

from dtpd_casadi import Agents, Problem, solve
from dtpd_casadi._agents import locality

HOURS, UNITS = 6, 12


def dispatch():
    """Unit k costs k + 1 and gives at most 1. Each hour needs 2.5, which costs 1 + 2 + 3 / 2."""
    matrix, n = sp.csr_array(np.tile(np.eye(HOURS), UNITS)), HOURS * UNITS
    cost, need = np.repeat(np.arange(UNITS) + 1.0, HOURS), np.full(HOURS, 2.5)
    return Problem(cost, matrix, need, need, np.zeros(n), np.ones(n), np.full(n, np.nan))


@pytest.mark.parametrize(
    ("large", "declared", "method", "count"),
    [(10, False, None, 4), (100, False, None, UNITS), (10, True, None, UNITS), (10, False, "rounds", UNITS)],
)
def test_only_inferred_agents_of_a_large_model_are_merged_by_default(large, declared, method, count, monkeypatch):
    monkeypatch.setattr(locality, "_LARGE", large)
    agents = Agents(range(UNITS), np.repeat(np.arange(UNITS), HOURS), declared)
    solution = solve(dispatch(), agents, method=method)
    assert solution.objective == pytest.approx(4.5 * HOURS, rel=1e-6)
    assert solution.agents == count
    assert any("model is large" in note for note in solution.notes) == (count == 4)
