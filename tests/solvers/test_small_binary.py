"""Our branch and bound against HiGHS's."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from gridils.solvers.program import Program
from gridils.solvers.small_binary import search_small


def random_program(seed):
    """Covers and ranges on 16 binaries, three of them fixed, and a cost that two cuts bound."""
    rng, program = np.random.default_rng(seed), Program()
    whole = program.add_variables("whole", np.zeros(16), 1.0)
    rest = program.add_variables("rest", np.array([-50.0]), np.inf)
    program.cost[:] = [*rng.uniform(-2, 10, 16).round(seed % 2), 1.0]
    program.lower[0], program.upper[1:3] = 1.0, 0.0
    matrix = rng.uniform(-2, 10, (6, 17)).round(1) * (rng.random((6, 17)) < 0.7)
    matrix[:, rest[0]] = [1, 1, 0, 0, 0, 0]
    low = rng.uniform(0.2, 0.7, 6) * matrix.sum(axis=1)
    rows = program.add_constraints("cuts", low, low + np.r_[np.full(4, np.inf), 6, 3])
    program.add_linear(rows.repeat(17), np.tile(np.arange(17), 6), matrix.ravel())
    found = milp(
        program.cost,
        integrality=np.arange(17) < 16,
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(matrix, program.row_lower, program.row_upper),
        options={"mip_rel_gap": 0},
    )
    return program, whole, found.fun if found.success else np.inf


def test_it_finds_the_optimum_and_its_bounds_hold_when_it_is_cut_short():
    optima = []
    for seed in range(20):
        program, whole, least = random_program(seed)
        optima.append(least)
        x, bound = search_small(program, whole, np.inf, 1e-9, np.inf)
        assert [np.inf if x is None else program.cost @ x, bound] == pytest.approx([least] * 2)
        if x is not None:
            values = program.linear_matrix() @ x
            assert np.maximum(program.row_lower - values, values - program.row_upper).max() < 1e-6
            assert x[whole] == pytest.approx(x[whole].round(), abs=1e-6)
            assert search_small(program, whole, least - 0.01, 0, np.inf) == (
                None,
                pytest.approx(least - 0.01),
            )
        for gap, work in ((3.0, np.inf), (0.0, 1000)):
            assert search_small(program, whole, np.inf, gap, work).bound <= least + 1e-9
    assert 0 < np.isinf(optima).sum() < 10


def test_it_declines_a_variable_with_no_bound_to_start_from():
    program, whole, _ = random_program(0)
    program.lower[-1] = -np.inf
    assert search_small(program, whole, np.inf, 0, np.inf) is None


def test_entries_that_are_only_noise_never_lift_the_bound_above_the_optimum():
    """Where they cost nothing they are pivots, which would swamp the tableau with rounding."""
    sets, answered = (np.arange(2**12)[:, None] >> np.arange(12)) & 1, 0
    for seed in range(150):
        rng, program = np.random.default_rng(seed), Program()
        whole, mw = program.add_variables("whole", np.zeros(12), 1.0), rng.uniform(5, 50, 12)
        program.cost[:] = mw * (rng.random(12) < 0.5)
        by_load = (np.arange(12) % 4 == np.arange(4)[:, None]) * mw
        noise = 10 ** rng.uniform(-9, -4)
        slope = rng.uniform(0.5, 1, (2, 4)) * np.where(rng.random((2, 4)) < 0.4, noise, 1)
        matrix = np.vstack([-by_load, slope @ by_load, rng.choice([-1, 1], 12)])
        low = matrix @ (rng.random(12) < 0.5) - rng.uniform(0, 1, 7)
        rows = program.add_constraints("cuts", low, np.inf)
        program.add_linear(rows.repeat(12), np.tile(whole, 7), matrix.ravel())
        least = (sets @ program.cost)[(sets @ matrix.T >= low).all(axis=1)].min()
        if (found := search_small(program, whole, np.inf, 1e-9, np.inf)).bound > -np.inf:
            assert (matrix @ found.x.round() > low - 1e-5).all() and found.bound < least + 1e-4
            answered += program.cost @ found.x < found.bound + 1e-4
    assert answered > 50
