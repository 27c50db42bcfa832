"""Limits on how far an outage moves a voltage, against the closed form of a lossless line."""

import math

import nets
import pandapower as pp
import pytest
from scipy.optimize import brentq

import gridils

DROP_PU, LOAD_MW = 0.03, 150.0


def feeder(drop_pu=DROP_PU):
    """Two lines of 0.2 pu feed a load of unit power factor from a bus held at 1 pu."""
    net = nets.empty(2)
    nets.add_unit(net, 0, 400, p_mw=LOAD_MW, slack=True)
    nets.add_line(net, 0, 1, x_pu=0.2)
    nets.add_line(net, 0, 1, x_pu=0.2)
    pp.create_load(net, 1, LOAD_MW)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.0
    net.bus["max_vm_drop_pu"] = [math.nan, drop_pu]
    return net


def voltage_pu(load_mw, x_pu):
    return math.sqrt(0.5 + math.sqrt(0.25 - (x_pu * load_mw / 100) ** 2))


def carried_mw(vm_pu):
    """By one line."""
    return 100 * vm_pu * math.sqrt(1 - vm_pu**2) / 0.2


BEFORE_PU = voltage_pu(LOAD_MW, 0.1)
LEAST_PU = BEFORE_PU - DROP_PU


def test_flow_finds_the_drop_only_after_the_outage():
    assert gridils.flow(feeder()).secure
    assert gridils.flow(feeder(0.05), trip="line:0").secure
    (found,) = gridils.flow(feeder(), trip="line:0").violations.itertuples()
    assert (found.kind, found.element, found.limit) == ("voltage deviation", "bus 2", -DROP_PU)
    assert found.value == pytest.approx(voltage_pu(LOAD_MW, 0.2) - BEFORE_PU, abs=1e-7)


def test_a_rise_is_limited_apart():
    net = feeder()
    net.bus["max_vm_rise_pu"] = 0.01
    pp.create_shunt(net, 1, 20.0)
    found = gridils.screen(net, contingencies={"reactor": "shunt:0"}, no_shed=True, jobs=1)
    assert found.contingencies["reason"].tolist() == ["1 voltage rise"]


def test_shed_holds_and_prices_it():
    found = gridils.shed(feeder(), trip="line:0", penalty=1000)
    assert found.shed_mw == pytest.approx(LOAD_MW - carried_mw(LEAST_PU), abs=1e-3)
    (limit,) = found.limits[found.limits["kind"] == "voltage deviation"].itertuples()
    slope = (carried_mw(LEAST_PU - 1e-6) - carried_mw(LEAST_PU + 1e-6)) / 2e-6
    assert limit.shadow_price_per_h == pytest.approx(1000 * slope, rel=1e-4)
    assert found.buses["lsmp_voltage"].tolist() == pytest.approx([-1000, 0], abs=1e-2)
    assert "voltage deviation limits" in found.checks["check"].tolist()
    assert "deviation limits were not checked" in str(gridils.shed(feeder(), model="dc").warnings)


def test_screen_counts_from_the_state_after_its_trip():
    net = feeder()
    nets.add_line(net, 0, 1, x_pu=0.2)
    found = gridils.screen(net, trip="line:2", contingencies="branches", jobs=1)
    assert found.base_shed_mw == 0
    assert found.contingencies["shed_mw"].tolist() == pytest.approx(
        [LOAD_MW - carried_mw(LEAST_PU)] * 2, abs=1e-3
    )
    assert set(found.contingencies["binding_limit"]) == {"limit on the voltage drop of bus 2"}


def test_a_deviation_that_cannot_be_met_is_named():
    net = feeder()
    net.load["firm"] = True
    found = gridils.shed(net, trip="line:0")
    assert found.status == "infeasible"
    assert "limit on the voltage drop of bus 2" in found.reason


def test_ilm_counts_from_the_grid_under_its_preventive_action():
    def served_mw(drop_pu):
        return brentq(lambda mw: voltage_pu(mw, 0.1) - voltage_pu(mw, 0.2) - drop_pu, 1, LOAD_MW)

    options = {"contingencies": {"out": "line:0"}, "backstop": 100, "lerner": False, "jobs": 1}
    found = gridils.ilm(feeder(), **options)
    assert found.actions["mw"].sum() == pytest.approx(LOAD_MW - served_mw(DROP_PU), abs=1e-2)
    slope = (served_mw(DROP_PU + 1e-6) - served_mw(DROP_PU - 1e-6)) / 2e-6
    assert found.limits["shadow_price_per_h"].tolist() == pytest.approx([100 * slope], rel=1e-3)

    found = gridils.ilm(feeder(), control="corrective", **options)
    assert found.actions["mw"].sum() == pytest.approx(LOAD_MW - carried_mw(LEAST_PU), abs=1e-2)


def test_a_bar_that_a_coupler_leaves_keeps_its_own_limit():
    net = feeder(math.nan)
    bar = pp.create_bus(net, net.bus.vn_kv[1], name="bar", min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[bar, "max_vm_drop_pu"] = DROP_PU
    net.line.loc[1, "to_bus"] = net.load.loc[0, "bus"] = bar
    pp.create_switch(net, 1, bar, "b")
    listed = {"open": "switch:0", "away": "load:0"}
    found = gridils.screen(net, contingencies=listed, jobs=1)
    (violation,) = found.violations.itertuples()
    assert (violation.contingency, violation.element) == ("open", "bus bar")
    assert violation.value == pytest.approx(voltage_pu(LOAD_MW, 0.2) - BEFORE_PU, abs=1e-7)
    wanted_mw = pytest.approx(LOAD_MW - carried_mw(LEAST_PU), abs=1e-3)
    assert found.contingencies.set_index("id").shed_mw["open"] == wanted_mw
    assert gridils.shed(net, trip="switch:0").shed_mw == wanted_mw
