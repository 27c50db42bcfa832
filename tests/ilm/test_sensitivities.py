"""Gradients and curvature against finite differences of the AC power flow."""

import nets
import numpy as np
import pytest

from gridils.ilm.compile import compile_study
from gridils.ilm.points import Actions, Snapshot
from gridils.ilm.study import SOLVABILITY, IlmSettings


@pytest.mark.parametrize("limit", ["current", "series-current", "mva", "mw"])
@pytest.mark.parametrize("network", ["bus30", "every element", "reactive limits"])
def test_every_network_limit(congested, network, limit):
    net = nets.every_element() if network == "every element" else congested(0)
    if network == "reactive limits":
        net.gen.loc[1, "max_q_mvar"] = 20.0
    settings = IlmSettings(
        load_type=0.5, limit=limit, voltage_limits=True, q_limits=" l" in network
    )
    study, rng = compile_study(net, settings), np.random.default_rng(1)
    controls, state = study.controls, 3
    direction = rng.normal(size=len(controls)) * study.grid.base_mva / 1e3

    for at in set(range(len(study.limits))) - {SOLVABILITY}:
        below, here, above = (
            Snapshot(study, Actions(size * direction)) for size in (-1.0, 0.0, 1.0)
        )
        low, mid, high = (snapshot.reading((state, at)) for snapshot in (below, here, above))
        # A size has a corner at zero, so rows that come near it are left out.
        rows = np.flatnonzero(np.abs(mid.value) > 30 * np.abs(high.value - low.value) + 1e-6)
        assert len(rows)
        slopes = controls.slopes(mid.gradient(rows)) @ direction
        differences = (high.value - low.value)[rows] / 2
        np.testing.assert_allclose(
            slopes, differences, atol=1e-3 * np.abs(differences).max() + 1e-7
        )

        weights, moves_mw = rng.random(len(rows)), controls.spread(study.grid, direction[:, None])
        bend = weights @ (high.value - 2 * mid.value + low.value)[rows]
        assert mid.action_curvature(rows, weights, *moves_mw).item() == pytest.approx(
            bend, rel=0.02, abs=2e-6
        )
