"""Checks an answer in complex arithmetic, with none of the optimiser's equations."""

import numpy as np

from gridils.arrays import Complexes, Floats
from gridils.findings import Check
from gridils.powerflow.flows import branch_flows, limits_mva
from gridils.shedding.study import Dispatch, SheddingCase

_POWER_PU = 1e-5
_VOLTAGE_PU = 1e-6
_ANGLE_DEGREE = 1e-4


def verify(case: SheddingCase, dispatch: Dispatch, objective_per_h: float) -> list[Check]:
    """Balances, limits and cost. `objective_per_h` is the optimiser's, without fixed costs."""
    return [*verify_state(case, dispatch), _cost_check(case, dispatch, objective_per_h)]


def verify_state(case: SheddingCase, dispatch: Dispatch) -> list[Check]:
    """Whether the case allows the dispatch, wherever that came from."""
    grid, topology, settings, state = case.grid, case.topology, case.settings, dispatch.state
    nodes, units, branches, links = grid.nodes, grid.units, grid.branches, grid.links
    live, on, p_mw = topology.live, topology.unit_on, state.unit_p_mw
    flows = branch_flows(topology, state, settings.model, settings.limit)
    surplus_mva = _surplus_mva(case, dispatch, flows.power_mva)[live]
    angle_rad = (state.va_rad[branches.node[0]] - state.va_rad[branches.node[1]])[
        energised := topology.circuit_share > 0
    ]

    def power(name: str, errors: Floats, unit: str = "MW") -> Check:
        return Check(name, _worst(errors), _POWER_PU * grid.base_mva, unit)

    checks = [
        power("active power balance", np.abs(surplus_mva.real)),
        power("unit output limits", _beyond(p_mw, case.min_p_mw, case.max_p_mw)),
        power("shedding limits", _beyond(dispatch.shed_mw, case.min_shed_mw, case.max_shed_mw)),
    ]
    if len(block_mw := dispatch.block_mw):
        beyond_mw = _beyond(block_mw, 0 * block_mw, case.voluntary.size_mw)
        checks.append(power("contracts and bids", np.r_[beyond_mw, -dispatch.forced_mw]))
    if settings.model == "ac":
        q_beyond = _beyond(dispatch.unit_q_mvar, *units.q_limits_mvar(p_mw, state.vm_pu))
        vm_beyond = _beyond(state.vm_pu, nodes.min_vm_pu, nodes.max_vm_pu)[live]
        checks += [
            power("reactive power balance", np.abs(surplus_mva.imag), "Mvar"),
            power(
                "unit reactive limits", np.where(on, q_beyond, abs(dispatch.unit_q_mvar)), "Mvar"
            ),
            Check("voltage limits", _worst(vm_beyond), _VOLTAGE_PU, "pu"),
        ]
        if case.vm_before_pu is not None:
            change_pu = state.vm_pu - case.vm_before_pu
            beyond = _beyond(change_pu, -nodes.max_drop_pu, nodes.max_rise_pu)
            worst_pu = _worst(beyond[live & np.isfinite(case.vm_before_pu)])
            checks.append(Check("voltage deviation limits", worst_pu, _VOLTAGE_PU, "pu"))
    if len(interfaces := grid.interfaces):
        member_mw = flows.power_mva[interfaces.end, interfaces.branch].real
        across_mw = np.bincount(interfaces.interface, member_mw).astype(float)
        checks.append(power("interface limits", _beyond(across_mw, *interfaces.limits_mw)))
    if np.isfinite(limit_mva := limits_mva(topology, settings.limit)).any():
        checks.append(power("branch limits", flows.measure_mva - limit_mva, "MVA"))
    low_rad, high_rad = branches.min_angle_rad[energised], branches.max_angle_rad[energised]
    if np.isfinite([low_rad, high_rad]).any():
        beyond = np.degrees(_beyond(angle_rad, low_rad, high_rad))
        checks.append(Check("angle limits", _worst(beyond), _ANGLE_DEGREE, "degree"))
    if (moved := case.position != case.study.given_position).any():
        devices, position = grid.devices, case.position
        off_step = np.where(devices.continuous, 0, np.abs(position - position.round()))
        beyond = _beyond(position, devices.min_position, devices.max_position)
        checks.append(
            Check("device positions", _worst(np.maximum(off_step, beyond)[moved]), 1e-9, "step")
        )
    if on[links.sending].any():
        link_mw, kept = -p_mw[links.sending], links.efficiency
        delivered_mw = np.where(link_mw > 0, link_mw * kept, link_mw / kept) - links.fixed_loss_mw
        errors = np.abs(p_mw[links.receiving] - delivered_mw)[on[links.sending]]
        checks.append(power("DC link losses", errors))
    return checks


def _surplus_mva(case: SheddingCase, dispatch: Dispatch, into_branches_mva: Complexes) -> Complexes:
    grid, loads, state = case.grid, case.grid.loads, dispatch.state
    served = 1 - dispatch.shed_mw / np.where(loads.p_mw > 0, loads.p_mw, 1)
    p_factor, q_factor = served * loads.voltage_factors(state.vm_pu)
    return (
        grid.sum_at_nodes(grid.units.node, state.unit_p_mw + 1j * dispatch.unit_q_mvar)
        - grid.sum_at_nodes(loads.node, p_factor * loads.p_mw + 1j * q_factor * loads.q_mvar)
        - grid.nodes.fixed_demand_mva
        - case.topology.shunt_pu.conj() * state.vm_pu**2 * grid.base_mva
        - grid.sum_at_nodes(grid.branches.node.ravel(), into_branches_mva.ravel())
    )


def _cost_check(case: SheddingCase, dispatch: Dispatch, objective_per_h: float) -> Check:
    study, on = case.study, case.topology.unit_on
    fixed_per_h = (study.p_offers.fixed_per_h + study.q_offers.fixed_per_h)[on].sum()
    # What the power tolerance is worth at the dearest offer.
    offers = (study.load_offers, case.max_shed_mw), (study.p_offers, dispatch.state.unit_p_mw)
    dearest = max(_worst(np.abs(offer.marginal_per_mwh(mw))) for offer, mw in offers)
    dearest = max(dearest, _worst(case.voluntary.price_per_mwh))
    tolerance = 1e-6 * (1 + abs(dispatch.cost_per_h)) + _POWER_PU * case.grid.base_mva * dearest
    error = abs(objective_per_h + fixed_per_h - dispatch.cost_per_h)
    return Check("cost against the offers", float(error), tolerance, "per h")


def _beyond(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(low - value, value - high)


def _worst(errors: Floats) -> float:
    return float(errors.max(initial=0))
