"""Chords against the closed form of a projection."""

import numpy as np
import pytest

from gridils.solvers.chords import solve_by_chords
from gridils.solvers.program import Program


@pytest.mark.parametrize("size", [0.1, 1.0])
def test_chords_take_eight_ninths_of_the_gain(size):
    wanted, curvature = size * np.random.default_rng(0).normal(size=20), np.linspace(0.5, 5, 20)
    program = Program(price_scale=7.0)
    columns = program.add_variables("x", np.full(20, -1e3), 1e3)
    program.cost[:], program.curvature[:] = -curvature * wanted, curvature
    program.add_linear(program.add_constraints("sum", np.zeros(1), 0.0).repeat(20), columns, 1.0)
    best = wanted - wanted.sum() / curvature / (1 / curvature).sum()
    found = solve_by_chords(program, np.ones(20, dtype=bool), gap=2e-3)
    gains = [-x @ (program.cost + curvature * x / 2) for x in (found.x, best)]
    assert found.solved
    assert found.x.sum() == pytest.approx(0, abs=1e-8)
    assert 8 / 9 * gains[1] - 2e-3 <= gains[0] <= gains[1]
