"""Sensitivities against finite differences, the closest point against samples, and the checks."""

from dataclasses import replace

import nets
import numpy as np
import pytest

import gridils
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.powerflow.solve import PowerFlow
from gridils.stability.voltage.continuation import NoCollapseError
from gridils.stability.voltage.growth import compile_rule
from gridils.stability.voltage.margin import margin_after
from gridils.stability.voltage.verify import check_collapse


@pytest.fixture(scope="module")
def bus39():
    net, rng = gridils.read_network("bus39"), np.random.default_rng(1)
    net.load["growth_mw"] = rng.uniform(0, 9, len(net.load))
    net.load.loc[::3, "growth_mvar"] = 2.0
    net.gen["pickup_share"] = rng.uniform(0, 1, len(net.gen))
    return net, compile_grid(net)


def margin_of(grid, rule):
    return margin_after(PowerFlow(grid, rule.flow), Outage(), rule)


@pytest.mark.parametrize(
    ("direction", "pickup", "q_limits", "collapse"),
    [
        ("proportional", "slack", True, "saddle node"),
        ("proportional", "pro-rata", True, "limit-induced"),
        ("given", "given", False, "saddle node"),
        ("given", "pro-rata", True, "limit-induced"),
        ("closest", "slack", True, "limit-induced"),
        ("closest", "pro-rata", False, "saddle node"),
    ],
)
def test_sensitivities_equal_finite_differences(bus39, direction, pickup, q_limits, collapse):
    net, grid = bus39
    rule = compile_rule(net, grid, direction, pickup, q_limits, starts=1)
    margin, rng = margin_of(grid, rule), np.random.default_rng(0)
    assert margin.curve.kind == collapse
    units, loads = grid.units, grid.loads
    for part in np.eye(3):
        unit_mw = part[0] * rng.uniform(0, 0.02, len(units))
        load_mw, load_mvar = part[1:, None] * rng.uniform(0, 0.02, (2, len(loads)))
        more, less = (
            margin_of(
                replace(
                    grid,
                    units=replace(units, p_mw=units.p_mw + sign * unit_mw),
                    loads=replace(
                        loads,
                        p_mw=loads.p_mw + sign * load_mw,
                        q_mvar=loads.q_mvar + sign * load_mvar,
                    ),
                ),
                rule,
            )
            for sign in (1, -1)
        )
        for name in ("mw", "percent"):
            by_unit, by_load = getattr(margin, f"gradient_{name}")
            predicted = by_unit @ unit_mw + by_load.real @ load_mw + by_load.imag @ load_mvar
            difference = (getattr(more, name) - getattr(less, name)) / 2
            assert predicted == pytest.approx(difference, rel=2e-3)


def test_the_tables_give_the_gain_from_curtailing_and_raising():
    net = nets.bundled("case9")
    result = gridils.margin(net)
    net.load.loc[1, "scaling"] = 1 - 0.1 / net.load["p_mw"][1]
    curtailed_mw = gridils.margin(net).margin_mw
    net.gen.loc[0, "p_mw"] += 0.1
    raised_mw = gridils.margin(net).margin_mw
    gains = result.loads["margin_mw_per_mw"][1], result.units["margin_mw_per_mw"]["gen", 0]
    found = (curtailed_mw - result.margin_mw) / 0.1, (raised_mw - curtailed_mw) / 0.1
    assert gains == pytest.approx(found, rel=5e-3)


@pytest.mark.parametrize("seed", range(10))
def test_no_sampled_direction_collapses_nearer(seed):
    net = nets.random_grid(seed) if seed < 8 else nets.bundled(("case9", "case14")[seed - 8])
    net.gen["max_q_mvar"] *= 3
    grid, rng = compile_grid(net), np.random.default_rng(seed)
    rule = compile_rule(net, grid, "closest", ("slack", "pro-rata")[seed % 2])
    closest = margin_of(grid, rule)
    best, count = closest.growth_mva.real, len(grid.loads)
    near = np.abs(best + rng.normal(0, 0.03, (10, count)))
    distances = []
    for growth_mw in [*np.eye(count), *rng.dirichlet(np.full(count, 0.5), 30), *near]:
        try:
            curve = closest.tracer.trace(growth_mw * closest.growth.one_mw)
            distances.append(curve.loading * np.linalg.norm(growth_mw))
        except NoCollapseError:
            continue
    assert 1 - 1e-8 <= min(distances) / closest.curve.loading < 1.01


def test_the_checks_refuse_a_point_that_is_no_collapse(bus39):
    net, grid = bus39
    margin = margin_of(grid, compile_rule(net, grid))
    curve, path = margin.curve, margin.tracer.path(margin.growth_mva)

    def failed(point):
        path.restore(point)
        path.point.vm[:] = point.point.vm
        path.point.voltage[:] = point.point.vm * np.exp(1j * point.point.va)
        checks = check_collapse(path.solution(), curve.normal.node, curve.bound_devices)
        return {check.name for check in checks if not check.passed}

    last = curve.points[-1]
    assert failed(last) == set()
    assert failed(curve.points[-3]) == {"loading is stationary"}
    assert "power balance" in failed(last._replace(loading=last.loading * 1.001))
    raised = last._replace(point=last.point._replace(vm=last.point.vm * 1.05))
    assert {"voltage set-points", "reactive limits"} <= failed(raised)
