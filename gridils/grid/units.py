"""Compiles generators, grid connections, storage, compensators, ward sources and DC links."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, listed
from gridils.grid.capability import capability_curves
from gridils.grid.columns import Table, stacked
from gridils.grid.compensators import statcom_fields, svc_fields
from gridils.grid.dc_links import converter_curves, link_fields
from gridils.grid.model import Links, Units
from gridils.grid.regulation import regulation_fields
from gridils.grid.two_ports import TwoPorts

# pandapower writes 1e9 for a limit that was not given.
_UNLIMITED = 1e9
#: As pandapower's `type` column and its converters spell them.
RESOURCE_OF_TYPE = {"wind": "wind", "wp": "wind", "wt": "wind", "pv": "pv", "solar": "pv"}


def compile_units(net: pandapowerNet, ports: TwoPorts) -> tuple[Units, Links]:
    """All units, with the from ends and then the to ends of the DC links as the last rows."""
    readers: dict[str, Callable[[Table], list[dict[str, Any]]]] = {
        "ext_grid": lambda table: [_external_grids(table)],
        "sgen": lambda table: [_injections(table, sign=1)],
        "storage": lambda table: [_injections(table, sign=-1)],
        "svc": lambda table: [_svcs(table, Table(net, "bus").numbers("vn_kv"))],
        "ssc": lambda table: [_part(table, table.bus_rows(), **statcom_fields(table))],
        "xward": lambda table: [_ward_sources(table)],
        "dcline": _link_ends,
    }
    links, parts = Table(net, "dcline"), [_generators(Table(net, "gen"))]
    for name, read in readers.items():
        if len(table := Table(net, name)):
            parts += read(table)
    fields = stacked(parts)
    bus_node = ports.bus_node[fields["bus"]]
    on = fields.pop("in_service") & ports.node_in_service[bus_node]
    node = bus_node.copy()
    node[fields["table"] == "xward"] = ports.xward_node

    remote_bus, vm_pu = fields["regulated_bus"], fields["vm_pu"]
    target_pu = np.where(np.isnan(fields["remote_vm_pu"]), vm_pu, fields["remote_vm_pu"])
    remote = np.isfinite(target_pu) & (ports.bus_node[remote_bus] != bus_node)
    fields["vm_pu"] = np.where(remote & np.isfinite(vm_pu), vm_pu, target_pu)
    fields["remote_node"] = np.where(remote, ports.bus_node[remote_bus], -1)
    fields["remote_vm_pu"] = np.where(remote, target_pu, np.nan)
    fields["curves"] = curves = capability_curves(net, fields["table"], on)
    from_end, to_end = np.arange(len(node) - 2 * len(links), len(node)).reshape(2, -1)
    on[from_end] = on[to_end] = on[from_end] & on[to_end]
    forward = links.numbers("p_mw") >= 0
    sending = np.where(forward, from_end, to_end)
    if len(links):
        ranges_mw = [fields[name][sending] for name in ("p_mw", "min_p_mw", "max_p_mw")]
        reach_mw = np.abs(ranges_mw).max(axis=0)
        curves |= converter_curves(links, np.r_[from_end, to_end], on[from_end], reach_mw)
    for row, curve in curves.items():
        fields["min_q_mvar"][row] = curve.min_q_mvar.min()
        fields["max_q_mvar"][row] = curve.max_q_mvar.max()

    ready = ~on & (np.isfinite(fields["vm_pu"]) | np.isin(fields["table"], ("sgen", "storage")))
    fields["standby"] = standby = {"in_service": ready}
    for field in ("p_mw", "q_mvar", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
        values = fields[field]
        standby[field] = np.where(np.abs(values) >= _UNLIMITED, np.copysign(np.inf, values), values)
        fields[field] = np.where(on, standby[field], 0.0)
        ready &= ~np.isnan(values)
    return Units(**fields, node=node, in_service=on), Links(
        sending=sending,
        receiving=np.where(forward, to_end, from_end),
        efficiency=1 - links.numbers("loss_percent", 0) / 100,
        fixed_loss_mw=links.numbers("loss_mw", 0),
    )


def unit_cautions(units: Units) -> list[Problem]:
    """Names the units whose output has no ceiling."""
    unlimited = units.in_service & np.isinf(units.max_p_mw) & units.is_source
    if not unlimited.any():
        return []
    return [
        Problem(
            listed(map(units.id, np.flatnonzero(unlimited))),
            "max_p_mw is blank, so the output is taken as unlimited",
            "Give max_p_mw if there is a limit",
            "output_limit",
        )
    ]


def weather_cautions(net: pandapowerNet, units: Units) -> list[Problem]:
    """Names the wind and solar units whose `max_p_mw` may be a nameplate, or what is available."""
    cautions = []
    for name in ("gen", "sgen"):
        table, rows = Table(net, name), units.table == name
        kinds = zip(table.texts("resource"), table.texts("type"), strict=True)
        by_weather = [(one or other).lower() in RESOURCE_OF_TYPE for one, other in kinds]
        if not any(by_weather):
            continue
        room_mw = np.where(by_weather, units.max_p_mw[rows] - units.p_mw[rows], 0)
        doubtful = (room_mw > 0) & np.isnan(table.numbers("down_only"))
        cautions += table.problems(
            doubtful,
            f"it is wind or solar, yet may be raised by {room_mw[doubtful].sum():,.6g} MW",
            "Set down_only to true if p_mw is all that is available, and otherwise to false",
            "weather",
        )
    return cautions


def _part(table: Table, bus: Ints, **given: Any) -> dict[str, Any]:  # noqa: ANN401
    defaults = {
        "p_mw": 0.0,
        "q_mvar": 0.0,
        "vm_pu": np.nan,
        "va_rad": 0.0,
        "min_p_mw": 0.0,
        "max_p_mw": 0.0,
        "min_q_mvar": -np.inf,
        "max_q_mvar": np.inf,
        "q_exponent": 0,
        "is_slack": False,
        "slack_weight": 0.0,
        "is_source": False,
    }
    return {
        **table.identity(),
        "bus": bus,
        **regulation_fields(table, bus),
        "in_service": table.flags("in_service", True),
        **{field: np.full(len(table), value) for field, value in (defaults | given).items()},
    }


def _generators(table: Table) -> dict[str, Any]:
    p_mw = table.numbers("p_mw") * table.numbers("scaling")
    slack = table.flags("slack", False)
    moves = table.flags("controllable", True) | slack
    min_p_mw, max_p_mw = table.numbers("min_p_mw"), table.numbers("max_p_mw", np.inf)
    is_given = (min_p_mw > -_UNLIMITED) | np.isneginf(min_p_mw)
    min_p_mw = np.where(is_given, min_p_mw, np.minimum(np.minimum(p_mw, max_p_mw), 0))
    min_p_mw, max_p_mw = _capped_mw(table, p_mw, min_p_mw, max_p_mw)
    exponent = table.numbers("q_limit_voltage_exponent", 0)
    table.refuse(
        (exponent != 0) & (exponent != 1) & (exponent != 2),
        "q_limit_voltage_exponent is not 0, 1 or 2",
        "Give 1 for a STATCOM and 2 for an SVC",
    )
    return _part(
        table,
        table.bus_rows(),
        q_exponent=exponent.astype(np.int64),
        slack_weight=table.amounts("slack_weight", 0),
        p_mw=p_mw,
        vm_pu=table.numbers("vm_pu"),
        min_p_mw=np.where(moves, min_p_mw, p_mw),
        max_p_mw=np.where(moves, max_p_mw, p_mw),
        min_q_mvar=table.numbers("min_q_mvar", -np.inf),
        max_q_mvar=table.numbers("max_q_mvar", np.inf),
        is_slack=slack,
        is_source=True,
    )


def _capped_mw(table: Table, p_mw: Floats, low_mw: Floats, high_mw: Floats) -> Floats:
    """The range of output, which for a `down_only` unit ends at its set-point."""
    capped = table.flags("down_only", False) & (p_mw < high_mw)
    return np.where(capped, [np.minimum(low_mw, p_mw), p_mw], [low_mw, high_mw])


def _external_grids(table: Table) -> dict[str, Any]:
    table.refuse(
        table.flags("down_only", False), "it has no set-point for down_only", "Give max_p_mw"
    )
    return _part(
        table,
        table.bus_rows(),
        vm_pu=table.numbers("vm_pu"),
        va_rad=np.radians(table.numbers("va_degree", 0)),
        min_p_mw=table.numbers("min_p_mw", -np.inf),
        max_p_mw=table.numbers("max_p_mw", np.inf),
        min_q_mvar=table.numbers("min_q_mvar", -np.inf),
        max_q_mvar=table.numbers("max_q_mvar", np.inf),
        is_slack=True,
        slack_weight=table.amounts("slack_weight", 1),
        is_source=True,
    )


def _injections(table: Table, sign: int) -> dict[str, Any]:
    """Static generators and storage: fixed, unless marked controllable.

    A blank limit of a controllable one lets it move between zero and its set-point.
    """
    moves = table.flags("controllable", False)
    fields: dict[str, Floats] = {}
    for quantity in ("p_mw", "q_mvar"):
        held = table.numbers(quantity) * table.numbers("scaling")
        low, high = table.numbers(f"min_{quantity}"), table.numbers(f"max_{quantity}")
        low = np.where(np.isnan(low), np.fmin(np.minimum(held, 0), high), low)
        high = np.where(np.isnan(high), np.maximum(np.maximum(held, 0), low), high)
        ends = sign * np.where(moves, [low, high], held)
        fields[quantity] = sign * held
        fields[f"min_{quantity}"], fields[f"max_{quantity}"] = ends.min(axis=0), ends.max(axis=0)
    fields["min_p_mw"], fields["max_p_mw"] = _capped_mw(
        table, fields["p_mw"], fields["min_p_mw"], fields["max_p_mw"]
    )
    if table.name == "sgen":
        regulates = np.isfinite(table.numbers("regulated_vm_pu"))
        for column, blank in (("min_q_mvar", -np.inf), ("max_q_mvar", np.inf)):
            fields[column] = np.where(regulates, table.numbers(column, blank), fields[column])
    return _part(table, table.bus_rows(), **fields, is_source=moves)


def _svcs(table: Table, bus_kv: Floats) -> dict[str, Any]:
    return _part(table, table.bus_rows(), **svc_fields(table, bus_kv))


def _ward_sources(table: Table) -> dict[str, Any]:
    weight = table.amounts("slack_weight", 0)
    return _part(table, table.bus_rows(), vm_pu=table.numbers("vm_pu"), slack_weight=weight)


def _link_ends(table: Table) -> list[dict[str, Any]]:
    return [_part(table, table.bus_rows(f"{end}_bus"), **each) for end, each in link_fields(table)]
