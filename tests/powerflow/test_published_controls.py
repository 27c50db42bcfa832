"""Seven buses with one of each control, and three that need a release.

The figures are OpenLoadFlow 2.3.0's, to the digits given.
"""

import pytest
from controlled_grids import seven_buses, three_buses
from flow_checks import (
    assert_devices_proper,
    assert_regulators_proper,
    assert_same_as_powsybl,
    assert_verified,
    bus_vm_pu,
    gen_outputs,
    positions,
    solved,
)

ALL, ONE_OUT = ("zip", "tap", "shunt", "shifter"), ("line:2",)
# Controls, outage; ratio, angle, shunt Mvar; V5, V6, Q2, Q3, P1.
ROWS = [
    ((), (), (1, 0, 0), (0.95722, 0.91656, 93.84, 40.22, 154.956)),
    (("zip",), (), (1, 0, 0), (0.95918, 0.92140, 90.64, 38.85, 147.852)),
    (("tap",), (), (0.925, 0, 0), (0.95807, 0.99926, 92.55, 39.67, 154.927)),
    (("shunt",), (), (1, 0, 75), (0.98228, 0.94306, 56.33, 24.14, 154.267)),
    (("shifter",), (), (1, -2, 0), (0.95729, 0.91663, 93.01, 39.86, 154.876)),
    (ALL, (), (0.94375, -2, 75), (0.98283, 1.00503, 54.82, 23.49, 154.640)),
    (ALL, ONE_OUT, (0.94375, -2, 75), (0.95846, 0.97881, 49.09, 21.04, 154.531)),
    (ALL, ONE_OUT, (0.94375, 1, 125), (0.98346, 1.00570, 32.05, 13.73, 156.719)),
]


@pytest.mark.parametrize(("controls", "trip", "settings", "expected"), ROWS)
def test_seven_buses_at_given_positions(controls, trip, settings, expected):
    net, (ratio, angle, shunt_mvar) = seven_buses(*controls), settings
    net.trafo.loc[[2, 3], "tap_pos"] = round((ratio - 1) / 0.00625), angle
    net.shunt["step"] = shunt_mvar // 25
    solution = solved(net, *trip, devices="locked")
    outputs = gen_outputs(solution)
    assert bus_vm_pu(solution)[4:6] == pytest.approx(expected[:2], abs=5e-6)
    assert list(outputs["q_mvar"][1:]) == pytest.approx(expected[2:4], abs=5e-3)
    assert outputs["p_mw"][0] == pytest.approx(expected[4], abs=5e-4)
    assert_verified(solution)
    assert_regulators_proper(net, solution)


@pytest.mark.parametrize(("controls", "trip"), dict.fromkeys(row[:2] for row in ROWS))
def test_seven_buses_with_devices_free(controls, trip):
    net = seven_buses(*controls)
    solution = solved(net, *trip)
    assert len(positions(solution)) == len(set(controls) - {"zip"})
    assert_verified(solution)
    assert_regulators_proper(net, solution)
    assert_devices_proper(net, solution)
    assert_same_as_powsybl(net, solution, trip)


@pytest.mark.parametrize(
    ("weights", "expected_mw"),
    [
        pytest.param((500, 200, 150), (225.30, 150.12), id="by maximum output"),
        pytest.param((150, 120, 100), (208.51, 166.81), id="by scheduled output"),
        pytest.param((350, 80, 50), (235.87, 139.63), id="by remaining margin"),
    ],
)
def test_lost_output_and_losses_are_distributed(weights, expected_mw):
    """OpenLoadFlow shares from the schedule, with all losses, as `weights` does."""
    net = seven_buses()
    net.gen["slack_weight"] = [float(weight) for weight in weights]
    outputs = gen_outputs(solved(net, "gen:2", balance="weights"))
    assert list(outputs["p_mw"]) == pytest.approx([*expected_mw, 0], abs=5e-3)


def test_three_buses_need_a_release():
    net = three_buses()
    solution = solved(net, "line:0")
    assert bus_vm_pu(solution)[1:] == pytest.approx([1.03000, 1.02801], abs=5e-6)
    assert list(gen_outputs(solution)["q_mvar"][1:]) == pytest.approx([41.39, -10], abs=5e-3)
    assert_verified(solution)
    assert_regulators_proper(net, solution)
