"""Turns a pandapower net into a `Grid`."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints
from gridils.compiled import expect_grid
from gridils.errors import Problem, bad_input, listed
from gridils.grid.branches import compile_branches, rating_cautions
from gridils.grid.columns import Table, stacked
from gridils.grid.compensators import compensator_cautions
from gridils.grid.device_model import Devices
from gridils.grid.directory import bus_positions
from gridils.grid.loads import compile_loads
from gridils.grid.model import Branches, Buses, Grid, Nodes
from gridils.grid.monitoring import bus_monitoring, compile_interfaces
from gridils.grid.regulation import regulation_cautions
from gridils.grid.shunts import compile_shunts
from gridils.grid.switches import compile_switches
from gridils.grid.switching import node_monitoring
from gridils.grid.taps import compile_taps
from gridils.grid.two_ports import TwoPorts, two_ports
from gridils.grid.units import compile_units, unit_cautions, weather_cautions
from gridils.grid.validation import validate
from gridils.io.controllers import with_controllers
from gridils.io.names import bus_names

_DEFAULT_VM_PU = (0.9, 1.1)
# pandapower fills these in for a voltage limit that was not given.
_NOT_GIVEN_VM_PU = (0.0, 2.0)
_OF_RUNNING = {
    **dict.fromkeys(("gen", "sgen"), ("reactive_capability_curve",)),
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_control", "tap2_control")),
    "shunt": ("step_control",),
}


def compile_grid(net: pandapowerNet) -> Grid:
    """Validate and compile `net`, which is left unchanged."""
    validate(net)
    expect_grid(len(net["bus"]))
    net, controller_cautions = with_controllers(net)
    ports = two_ports(net)
    bus_table = Table(net, "bus")
    identity = bus_table.identity()
    identity["name"] = bus_names(net["bus"])
    buses = Buses(
        **identity,
        in_service=bus_table.flags("in_service", True),
        node=ports.bus_node,
        position=bus_positions(bus_table.frame),
        fixed_demand_mva=np.zeros(0, dtype=complex),
        fixed_shunt_pu=np.zeros(0, dtype=complex),
        vm_limits_pu=np.zeros((4, 0)),
        **bus_monitoring(bus_table),
    )
    loads = compile_loads(net, buses)
    base_mva = _base_mva(loads.p_mw)
    branches = compile_branches(net, ports, base_mva)
    units, links = compile_units(net, ports)
    shunts, switched = compile_shunts(net, buses, base_mva)
    taps, tap_cautions = compile_taps(net, buses, branches, base_mva)
    nodes = _nodes(net, ports, buses, branches, base_mva)
    return Grid(
        name=str(net.get("name") or "network"),
        base_mva=base_mva,
        buses=_with_values_by_bus(net, ports, buses, nodes, base_mva),
        nodes=nodes,
        branches=branches,
        units=units,
        links=links,
        loads=loads,
        shunts=shunts,
        devices=Devices(**stacked([*taps, switched])),
        switches=compile_switches(net, branches),
        interfaces=compile_interfaces(net, branches),
        distributed_slack=bool((net.get("user_pf_options") or {}).get("distributed_slack")),
        closes_without=_closes_without(net),
        cautions=(
            *_net_cautions(net, ports),
            *rating_cautions(branches),
            *unit_cautions(units),
            *weather_cautions(net, units),
            *regulation_cautions(units, nodes),
            *compensator_cautions(net),
            *tap_cautions,
            *controller_cautions,
        ),
    )


def _closes_without(net: pandapowerNet) -> dict[str, str]:
    """Only what is in service is compiled with its curve or its regulation."""
    found: dict[str, str] = {}
    for name, columns in _OF_RUNNING.items():
        table = Table(net, name)
        for column in filter(table.__contains__, columns):
            is_curve = column == "reactive_capability_curve"
            if len(off := np.flatnonzero(~table.flags("in_service", True))):
                has_it = table.flags(column, False) if is_curve else table.texts(column)
                what = "its capability curve" if is_curve else "its regulation"
                found |= {f"{name}:{table.frame.index[row]}": what for row in off if has_it[row]}
    return found


def _base_mva(load_mw: Floats) -> float:
    """A base near the size of the loads, so that solver tolerances mean the same on any net."""
    largest_mw = np.abs(load_mw).max(initial=0)
    return float(np.clip(10 ** np.ceil(np.log10(largest_mw)), 1e-3, 100)) if largest_mw else 100.0


def _nodes(
    net: pandapowerNet, ports: TwoPorts, buses: Buses, branches: Branches, base_mva: float
) -> Nodes:
    count = len(ports.node_in_service)
    is_bus = np.bincount(buses.node, minlength=count) > 0
    names = ["internal"] * count
    for end, row in zip(*np.nonzero(~is_bus[branches.node]), strict=True):
        names[branches.node[end, row]] = f"inside {branches.id(row)}"
    for node, name in zip(buses.node[::-1].tolist(), buses.name[::-1], strict=True):
        names[node] = name
    min_vm_pu, max_vm_pu = _voltage_limits(net, ports, buses, emergency=False)
    table, emergency_pu = Table(net, "bus"), (min_vm_pu.copy(), max_vm_pu.copy())
    if "emergency_min_vm_pu" in table or "emergency_max_vm_pu" in table:
        emergency_pu = _voltage_limits(net, ports, buses, emergency=True)
    stored_pu = np.full(count, np.nan, dtype=complex)
    stored_pu[buses.node] = table.numbers("start_vm_pu") * np.exp(
        1j * np.radians(table.numbers("start_va_degree"))
    )
    return Nodes(
        name=names,
        in_service=ports.node_in_service,
        is_bus=is_bus,
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        emergency_min_vm_pu=emergency_pu[0],
        emergency_max_vm_pu=emergency_pu[1],
        **node_monitoring(buses, count),
        fixed_shunt_pu=np.nan_to_num(ports.node_shunt_pu) * net["sn_mva"] / base_mva,
        fixed_demand_mva=_fixed_demand(net, buses, count),
        stored_voltage_pu=stored_pu,
        parent=np.arange(count),
    )


def _with_values_by_bus(
    net: pandapowerNet, ports: TwoPorts, buses: Buses, nodes: Nodes, base_mva: float
) -> Buses:
    """With what each bus would have as a node of its own."""
    count, wards = len(buses), len(ports.xward_node)
    if len(np.unique(buses.node)) == count:
        limits_pu = [nodes.min_vm_pu, nodes.max_vm_pu]
        limits_pu += [nodes.emergency_min_vm_pu, nodes.emergency_max_vm_pu]
        return replace(
            buses,
            fixed_demand_mva=nodes.fixed_demand_mva[buses.node],
            fixed_shunt_pu=nodes.fixed_shunt_pu[buses.node],
            vm_limits_pu=np.stack(limits_pu)[:, buses.node],
        )
    alone = replace(buses, node=np.arange(count))
    ports = replace(
        ports, node_in_service=np.ones(count + wards, bool), xward_node=count + np.arange(wards)
    )
    limits_pu = [
        pu for emergency in (False, True) for pu in _voltage_limits(net, ports, alone, emergency)
    ]
    shunt_mva = np.zeros(count, dtype=complex)
    for table in (Table(net, "ward"), Table(net, "xward")):
        on, drawn_mva = table.flags("in_service", True), table.numbers("pz_mw", 0) + 0j
        drawn_mva -= 1j * table.numbers("qz_mvar", 0)
        np.add.at(shunt_mva, table.bus_rows()[on], drawn_mva[on])
    return replace(
        buses,
        fixed_demand_mva=_fixed_demand(net, alone, count),
        fixed_shunt_pu=np.asarray(shunt_mva / base_mva, dtype=complex),
        vm_limits_pu=np.stack(limits_pu)[:, :count],
    )


def _given_limits(table: Table, prefix: str = "") -> tuple[Floats, Floats]:
    low, high = table.numbers(f"{prefix}min_vm_pu"), table.numbers(f"{prefix}max_vm_pu")
    return (
        np.where(low > _NOT_GIVEN_VM_PU[0], low, np.nan),
        np.where(high < _NOT_GIVEN_VM_PU[1], high, np.nan),
    )


def _voltage_limits(
    net: pandapowerNet, ports: TwoPorts, buses: Buses, emergency: bool
) -> tuple[Floats, Floats]:
    """The tightest limits given for the buses and generators at each node."""
    low, high = np.full((2, len(ports.node_in_service)), np.nan)

    def tighten(node: Ints, least: Floats, most: Floats) -> None:
        np.fmax.at(low, node, least)
        np.fmin.at(high, node, most)

    bus_table, gens = Table(net, "bus"), Table(net, "gen")
    limits = np.array(_given_limits(bus_table))
    if emergency:
        wider = np.array(_given_limits(bus_table, "emergency_"))
        limits = np.where(np.isnan(wider), limits, wider)
    tighten(buses.node, *limits)
    for limit, default_pu in zip((low, high), _DEFAULT_VM_PU, strict=True):
        limit[buses.node[np.isnan(limit[buses.node])]] = default_pu
    on = gens.flags("in_service", True)
    tighten(buses.node[gens.bus_rows()[on]], *(limit[on] for limit in _given_limits(gens)))
    held_pu = Table(net, "xward").numbers("vm_pu")
    tighten(ports.xward_node, held_pu, held_pu)

    crossed = (low > high)[buses.node] & buses.in_service
    if crossed.any():
        raise bad_input(
            listed(f"bus {buses.name[row]}" for row in np.flatnonzero(crossed)),
            f"no voltage meets all the {'emergency ' if emergency else ''}limits that apply there",
            "Give min_vm_pu below max_vm_pu, in ranges that overlap for the bus, "
            "its generators and any bus switched to it",
        )
    return np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), np.inf, high)


def _fixed_demand(net: pandapowerNet, buses: Buses, node_count: int) -> Complexes:
    demand_mva = np.zeros(node_count, dtype=complex)
    for name in ("motor", "ward", "xward"):
        table = Table(net, name)
        if not len(table):
            continue
        bus = table.bus_rows()
        on = table.flags("in_service", True) & buses.in_service[bus]
        if name == "motor":
            cos_phi = table.numbers("cos_phi")
            table.refuse(on & (cos_phi > 1), "cos_phi is above 1", "Give its power factor")
            shaft_mw = table.numbers("pn_mech_mw") * table.numbers("scaling")
            with np.errstate(all="ignore"):
                share = table.numbers("loading_percent") / table.numbers("efficiency_percent")
                drawn_mva = shaft_mw * share * (1 + 1j * np.tan(np.arccos(cos_phi)))
        else:
            drawn_mva = table.numbers("ps_mw") + 1j * table.numbers("qs_mvar")
        np.add.at(demand_mva, buses.node[bus[on]], drawn_mva[on])
    return demand_mva


def _net_cautions(net: pandapowerNet, ports: TwoPorts) -> list[Problem]:
    buses, switches = Table(net, "bus"), Table(net, "switch")
    cautions = buses.problems(
        np.isnan(_given_limits(buses)).any(axis=0) & buses.flags("in_service", True),
        "a voltage limit is not given, so {} or {} pu is used".format(*_DEFAULT_VM_PU),
        "Set min_vm_pu and max_vm_pu with --buses to change that",
        "voltage_limit",
    )
    (low, high), (emergency_low, emergency_high) = (
        _given_limits(buses),
        _given_limits(buses, "emergency_"),
    )
    cautions += buses.problems(
        ((emergency_low > low) | (emergency_high < high)) & buses.flags("in_service", True),
        "its emergency voltage limits are tighter than its normal ones",
        "Set emergency_min_vm_pu and emergency_max_vm_pu with --buses",
        "voltage_limit",
    )
    if len(switches):
        cautions += switches.problems(
            (switches.numbers("in_ka") > 0)
            & switches.flags("closed", True)
            & ~ports.switch_is_branch,
            "in_ka is not enforced on a switch that is not a branch of its own",
            "Give a bus-bus switch a z_ohm, or lower the rating of the switched branch",
            "rating",
        )
    trafos = Table(net, "trafo")
    cautions += trafos.problems(
        (trafos.numbers("i0_percent") < 0) & trafos.flags("in_service", True),
        "i0_percent is negative, but as in pandapower the transformer draws reactive power",
        "If it stands for line charging, set it to 0 and add shunts",
        "admittance",
    )
    return cautions
