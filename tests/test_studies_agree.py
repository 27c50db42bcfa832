"""Under one set of options, four studies give an outage one state and one verdict."""

from collections import Counter

import numpy as np
import pytest
from controlled_grids import controlled_grid

import gridils

# Seed, devices, balance, reactive limits.
CASES = [
    (0, "regulate", "headroom", True),
    (1, "locked", "slack", True),
    (2, "locked", "capacity", True),
    (3, "regulate", "weights", False),
]


class Voltages(gridils.SecurityLimit):
    """Never binds. It keeps the first state that `ilm` shows it of each outage."""

    name, unit, tolerance = "voltages", "pu", 1e-6

    def __init__(self):
        self.seen = {}

    def read(self, point):
        grid = point.grid
        tripped = ", ".join(point.outage.labels(grid))
        self.seen.setdefault(tripped, point.state.vm_pu[grid.buses.node].copy())
        by_node = np.zeros((1, len(grid.nodes)))
        return gridils.Reading(
            value=np.zeros(1),
            bound=np.ones(1),
            label=lambda row: "nothing",
            gradient=lambda rows: point.action_gradient(by_node[rows], by_node[rows]),
        )


def secure_when_intact(seed, options):
    """The grid with limits a little beyond its intact state, so that some outages break them."""
    net = controlled_grid(seed)
    intact = gridils.flow(net, **options)
    net.line["max_i_ka"] *= np.maximum(intact.branches["loading_percent"]["line"] / 80, 0.6)
    net.bus["min_vm_pu"] = np.minimum(intact.buses["vm_pu"] - 0.01, 0.95)
    net.bus["max_vm_pu"] = np.maximum(intact.buses["vm_pu"] + 0.01, 1.1)
    return net


def verdicts(seed, devices, balance, q_limits):
    """The verdict of each outage, once the four studies are seen to agree on it."""
    rules, rng = {"devices": devices, "balance": balance}, np.random.default_rng(seed)
    options = rules | {"no_q_limits": not q_limits}
    net = secure_when_intact(seed, options)
    elements = [f"line:{index}" for index in rng.choice(len(net.line), 3, replace=False)]
    # A plant, a transformer with load behind it, and the switched shunt.
    elements += [f"gen:{rng.integers(1, 5)}", "trafo:3", "shunt:0"]
    outages = {"contingencies": {element: element for element in elements}, "jobs": 1}

    screened = gridils.screen(net, no_shed=True, **options, **outages)
    margins = gridils.margin(net, no_slack_q_limit=True, **options, **outages)
    plan = gridils.ilm(
        net, limits=(voltages := Voltages()), q_limits=q_limits, voltage_limits=True, limit="mva",
        control="corrective", reschedule_price=20, load_type=0.5, **rules, **outages,
    )  # fmt: skip
    assert screened.existing_violations.empty
    found = []
    for element in elements:
        flow = gridils.flow(net, trip=element, **options)
        vm_pu, loading = flow.buses["vm_pu"], flow.branches["loading_percent"].max()
        by_screen, by_margin, by_ilm = (
            table.set_index("id").loc[element]
            for table in (screened.contingencies, margins.contingencies, plan.outages)
        )
        assert (by_screen["status"], by_margin["verdict"]) == (flow.verdict,) * 2, element
        assert ("cut off" in by_ilm["reason"]) == (flow.verdict == "islanded"), element
        if flow.verdict != "islanded":
            # `ilm` also counts reactive limits that the power flow does not hold.
            q_mvar, low, high = (flow.units[f"{end}q_mvar"] for end in ("", "min_", "max_"))
            within = not ((q_mvar < low - 1e-3) | (q_mvar > high + 1e-3))[q_mvar != 0].any()
            assert by_ilm["secure_before"] == (flow.secure and within), element

        assert list(by_screen[["min_vm_pu", "max_vm_pu", "max_loading_percent"]]) == pytest.approx(
            [vm_pu.min(), vm_pu.max(), loading], abs=1e-9
        )
        listed = screened.violations[screened.violations["contingency"] == element]
        assert list(listed["element"]) == list(flow.violations["element"])
        assert list(listed["value"]) == pytest.approx(list(flow.violations["value"]))
        assert by_margin["min_vm_pu"] == pytest.approx(vm_pu.min(), abs=1e-6), element
        if flow.verdict != "islanded":
            seen_pu = voltages.seen[", ".join(flow.tripped)]
            assert seen_pu == pytest.approx(vm_pu.to_numpy(), abs=1e-6), element
            assert by_ilm["loading_before_percent"] == pytest.approx(loading, abs=1e-3), element
        found.append(flow.verdict)

    trip = elements[3]
    alone = gridils.margin(net, trip=trip, no_slack_q_limit=True, **options)
    flow = gridils.flow(net, trip=trip, **options)
    assert list(alone.buses["vm_pu"]) == pytest.approx(list(flow.buses["vm_pu"]), abs=1e-6)
    assert list(alone.units["p_mw"]) == pytest.approx(list(flow.units["p_mw"]), abs=1e-4)
    return found


def test_one_state_and_one_verdict():
    found = Counter(verdict for case in CASES for verdict in verdicts(*case))
    assert min(found["secure"], found["violated"], found["islanded"]) >= 3, found
