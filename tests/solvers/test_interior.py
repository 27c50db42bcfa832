"""The kernels of the bus-block solver, against CasADi's derivatives and dense linear algebra."""

import controlled_grids
import nets
import numpy as np
import pytest

from gridils.grid.outage import Outage
from gridils.powerflow.watched_limits import every_limit
from gridils.shedding.compile import compile_study
from gridils.shedding.formulation import build_program
from gridils.shedding.positions import with_free_devices
from gridils.shedding.study import Settings
from gridils.solvers import derivatives
from gridils.solvers.interior.factors import Factors
from gridils.solvers.interior.lagrangian import Lagrangian


@pytest.fixture(scope="module", params=["mva", "mw", "current"])
def evaluated(request):
    """A program with moving taps, ZIP loads and a branch whose ends a switch joins, at random."""
    net, rng = controlled_grids.controlled_grid(1), np.random.default_rng(0)
    nets.add_line(net, 0, 0)
    case = compile_study(net, Settings(limit=request.param)).case(Outage())
    watched = every_limit(case.topology, request.param)
    program = build_program(with_free_devices(case), watched, case.study.before)
    x = program.start + rng.uniform(-0.05, 0.05, len(program.start))
    multiplier = rng.normal(size=len(program.row_lower))
    return program, x, multiplier, Lagrangian(program).at(x, multiplier)


def test_derivatives_are_casadis(evaluated):
    program, x, multiplier, found = evaluated
    slopes, bends = found.layout.jacobian(found.matrix), found.layout.hessian(found.matrix)
    assert abs(slopes - derivatives.jacobian(program, x)).max() < 1e-10
    assert abs(bends - derivatives.hessian(program, x, -multiplier)).max() < 1e-9


@pytest.mark.parametrize("bend", [1e-2, 1e4])
def test_factors_solve_and_count_negative_eigenvalues(evaluated, bend):
    *_, found = evaluated
    layout, rng = found.layout, np.random.default_rng(1)
    slopes = layout.jacobian(found.matrix).toarray()
    own = np.r_[bend * rng.uniform(1, 2, layout.width), -rng.uniform(0, 1, layout.height)]
    dense = np.diag(own) + np.block(
        [[layout.hessian(found.matrix).toarray(), slopes.T], [slopes, 0 * slopes @ slopes.T]]
    )
    diagonal, vector = np.ones(layout.pattern.size), rng.normal(size=layout.pattern.size)
    diagonal[layout.place], expected = own, np.linalg.solve(dense, vector[layout.place])
    factors = Factors(layout.pattern)
    negative = factors.factorise(found.matrix, layout.diagonal, diagonal)
    factors.solve(vector)
    assert negative == np.count_nonzero(np.linalg.eigvalsh(dense) < 0)
    assert vector[layout.place] == pytest.approx(expected, rel=1e-6, abs=1e-9)
