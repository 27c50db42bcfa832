"""PowSyBl's OpenLoadFlow on the nets of `controlled_grids`, with every device locked.

The net is written out from its own tables, so that no admittance of ours reaches the oracle.
"""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd
import pypowsybl

_BALANCES = {
    "capacity": "PROPORTIONAL_TO_GENERATION_P_MAX",
    "weights": "PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR",
}


def powsybl_flow(net, slack, balance=None):
    """The tables of bus voltages and gen outputs, or None. The gen `slack` balances the grid.

    It has reactive limits only if it stands in for the net's own slack.
    The others make their `p_mw`, and with a `balance` their share of what is missing.
    """
    network = pypowsybl.network.load_from_string("net.xiidm", _xiidm(net, slack))
    gens = net.gen[net.gen["in_service"] & (net.gen["max_p_mw"] > 0)]
    sharing = gens[gens["q_share_percent"].notna()]
    network.create_extensions(
        "coordinatedReactiveControl",
        generator_id=[f"gen{index}" for index in sharing.index],
        q_percent=list(sharing["q_share_percent"]),
    )
    network.create_extensions(
        "activePowerControl",
        id=[f"gen{index}" for index in gens.index],
        participate=[True] * len(gens),
        droop=[4.0] * len(gens),
        participation_factor=list(gens["slack_weight"]),
    )
    flow = pypowsybl.loadflow
    parameters = flow.Parameters(
        distributed_slack=balance is not None,
        balance_type=getattr(flow.BalanceType, _BALANCES[balance or "capacity"]),
        read_slack_bus=False,
        provider_parameters={
            "useLoadModel": "true",
            "newtonRaphsonConvEpsPerEq": "1e-10",
            "slackBusPMaxMismatch": "1e-6",
            "maxOuterLoopIterations": "100",
            "reactiveLimitsMaxPqPvSwitch": "10",
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": f"level{net.gen['bus'][slack]}",
        },
    )
    result = flow.run_ac(network, parameters)[0]
    if result.status != flow.ComponentStatus.CONVERGED:
        return None
    buses = network.get_bus_breaker_view_buses().loc[[f"bus{index}" for index in net.bus.index]]
    va_degree = buses["v_angle"].to_numpy()
    made = -pd.concat([network.get_generators(), network.get_static_var_compensators()])[["p", "q"]]
    made = made.reindex([f"gen{index}" for index in net.gen.index]).fillna(0.0)
    made.loc[f"gen{slack}", "p"] += result.slack_bus_results[0].active_power_mismatch
    return (
        pd.DataFrame(
            {
                "vm_pu": buses["v_mag"].to_numpy() / net.bus["vn_kv"],
                "va_degree": va_degree - va_degree[net.gen["bus"][slack]],
            }
        ),
        made.set_axis(net.gen.index).set_axis(["p_mw", "q_mvar"], axis=1),
    )


def _add(parent, tag, **values):
    return SubElement(parent, tag, {name: str(value) for name, value in values.items()})


def _at(bus, side=""):
    place = {f"bus{side}": f"bus{bus}", f"connectableBus{side}": f"bus{bus}"}
    return place | ({f"voltageLevelId{side}": f"level{bus}"} if side else {})


def _xiidm(net, slack):
    root = Element(
        "network", xmlns="http://www.powsybl.org/schema/iidm/1_12", id="net", sourceFormat="test",
        caseDate="2020-01-01T00:00:00.000Z", forecastDistance="0",
        minimumValidationLevel="STEADY_STATE_HYPOTHESIS",
    )  # fmt: skip
    station, levels, kv = _add(root, "substation", id="station"), {}, net.bus["vn_kv"]
    for bus in net.bus.index:
        levels[bus] = level = _add(
            station, "voltageLevel", id=f"level{bus}", nominalV=kv[bus], topologyKind="BUS_BREAKER"
        )
        _add(_add(level, "busBreakerTopology"), "bus", id=f"bus{bus}")
        # A unit can only regulate the terminal of some element.
        _add(level, "load", id=f"meter{bus}", loadType="UNDEFINED", p0=0, q0=0, **_at(bus))

    def in_service(table):
        return net[table][net[table]["in_service"]].itertuples()

    for gen in in_service("gen"):
        _add_gen(net, levels[gen.bus], gen, gen.Index == slack and gen.slack)
    for load in in_service("load"):
        _add_load(levels[load.bus], load)
    for shunt in in_service("shunt"):
        element = _add(
            levels[shunt.bus], "shunt", id=f"shunt{shunt.Index}", sectionCount=1,
            voltageRegulatorOn="false", **_at(shunt.bus),
        )  # fmt: skip
        siemens = -shunt.q_mvar * shunt.step / shunt.vn_kv**2
        _add(element, "shuntLinearModel", bPerSection=siemens, maximumSectionCount=1)
    for trafo in in_service("trafo"):
        _add_two_windings(station, trafo)
    for trafo in in_service("trafo3w"):
        _add_three_windings(station, trafo)
    for line in in_service("line"):
        half = np.pi * net.f_hz * line.c_nf_per_km * 1e-9
        _add(
            root, "line", id=f"line{line.Index}", r=line.r_ohm_per_km, x=line.x_ohm_per_km, g1=0,
            b1=half, g2=0, b2=half, **_at(line.from_bus, 1), **_at(line.to_bus, 2),
        )  # fmt: skip
    return tostring(root, "unicode")


def _add_gen(net, level, gen, is_slack):
    kv, held = net.bus["vn_kv"], gen.bus if np.isnan(gen.regulated_bus) else int(gen.regulated_bus)
    target_pu = getattr(gen, "regulated_vm_pu", np.nan)
    target_kv = kv[held] * (gen.vm_pu if np.isnan(target_pu) else target_pu)
    if getattr(gen, "q_limit_voltage_exponent", 0) == 2:
        _add(
            level, "staticVarCompensator", id=f"gen{gen.Index}", regulationMode="VOLTAGE",
            bMin=gen.min_q_mvar / kv[gen.bus] ** 2, bMax=gen.max_q_mvar / kv[gen.bus] ** 2,
            voltageSetpoint=target_kv, **_at(gen.bus),
        )  # fmt: skip
        return
    element = _add(
        level, "generator", id=f"gen{gen.Index}", energySource="OTHER", minP=gen.min_p_mw,
        maxP=gen.max_p_mw, voltageRegulatorOn="true", targetP=gen.p_mw, targetV=target_kv,
        **_at(gen.bus),
    )  # fmt: skip
    _add(element, "regulatingTerminal", id=f"meter{held}")
    if is_slack:
        _add(element, "minMaxReactiveLimits", minQ=-9999, maxQ=9999)
    elif gen.reactive_capability_curve:
        curve = _add(element, "reactiveCapabilityCurve")
        for point in net["q_capability_curve_table"].itertuples():
            _add(curve, "point", p=point.p_mw, minQ=point.q_min_mvar, maxQ=point.q_max_mvar)
    else:
        _add(element, "minMaxReactiveLimits", minQ=gen.min_q_mvar, maxQ=gen.max_q_mvar)


def _add_load(level, load):
    element = _add(
        level, "load", id=f"load{load.Index}", loadType="UNDEFINED", p0=load.p_mw, q0=load.q_mvar,
        **_at(load.bus),
    )  # fmt: skip
    shares = {}
    for part in "pq":
        current, impedance = (getattr(load, f"const_{k}_{part}_percent") / 100 for k in "iz")
        shares |= {f"c0{part}": 1 - current - impedance, f"c1{part}": current}
        shares[f"c2{part}"] = impedance
    _add(element, "zipModel", **shares)


def _winding_kv(trafo, side):
    kv = getattr(trafo, f"vn_{side}_kv")
    if trafo.tap_changer_type == "Ratio" and trafo.tap_side == side:
        return kv * (1 + trafo.tap_pos * trafo.tap_step_percent / 100)
    return kv


def _add_two_windings(station, trafo):
    hv_kv, lv_kv = _winding_kv(trafo, "hv"), _winding_kv(trafo, "lv")
    ohm = lv_kv**2 / trafo.sn_mva / 100
    element = _add(
        station, "twoWindingsTransformer", id=f"trafo{trafo.Index}", r=trafo.vkr_percent * ohm,
        x=np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2) * ohm, g=0, b=0, ratedU1=hv_kv,
        ratedU2=lv_kv, **_at(trafo.hv_bus, 1), **_at(trafo.lv_bus, 2),
    )  # fmt: skip
    if trafo.tap_changer_type == "Ideal":
        changer = _add(
            element, "phaseTapChanger", lowTapPosition=0, tapPosition=0, regulationMode="FIXED_TAP"
        )
        alpha = -trafo.tap_pos * trafo.tap_step_degree
        _add(changer, "step", r=0, x=0, g=0, b=0, rho=1, alpha=alpha)


def _add_three_windings(station, trafo):
    """For lossless windings of one rating."""
    hv_mv, mv_lv, hv_lv = trafo.vk_hv_percent, trafo.vk_mv_percent, trafo.vk_lv_percent
    ohm, legs = trafo.vn_hv_kv**2 / trafo.sn_hv_mva / 100, {}
    for leg, side, opposite in ((1, "hv", mv_lv), (2, "mv", hv_lv), (3, "lv", hv_mv)):
        legs |= {f"{name}{leg}": 0 for name in "rgb"} | _at(getattr(trafo, f"{side}_bus"), leg)
        legs[f"x{leg}"] = ((hv_mv + mv_lv + hv_lv) / 2 - opposite) * ohm
        legs[f"ratedU{leg}"] = _winding_kv(trafo, side)
    _add(
        station, "threeWindingsTransformer", id=f"trafo3w{trafo.Index}", ratedU0=trafo.vn_hv_kv,
        **legs,
    )  # fmt: skip
