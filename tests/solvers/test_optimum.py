"""The range of a price, from the region that the signs of the others leave."""

import numpy as np
import pytest

from gridils.solvers.optimum import _furthest
from gridils.solvers.program import Program


def test_each_heading_gets_its_own_corner_of_an_open_box():
    region = Program()
    x, y = region.add_variables("step", np.full(2, -np.inf), np.inf)
    walls = region.add_constraints("sign", np.array([-1.0, -2.0, -3.0]), np.inf)
    region.add_linear(walls, np.array([x, x, y]), [1.0, -1.0, 1.0])
    angles = np.linspace(0.1, 6.2, 40)
    headings = np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.where(headings[:, :1] > 0, [2.0, -3.0], [-1.0, -3.0])
    expected = np.where(headings[:, 1:] > 0, np.nan, corners)
    assert _furthest(region, headings) == pytest.approx(expected, nan_ok=True)
