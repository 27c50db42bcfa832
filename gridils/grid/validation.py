"""Finds what is wrong in a net, or cannot be modelled, before it is compiled."""

from collections.abc import Callable

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.errors import InputError, Problem, bad_input
from gridils.grid.columns import Table

_NOT_MODELLED = {
    "tcsc": "controlled series capacitors",
    "vsc": "voltage source converters",
    "vsc_stacked": "voltage source converters",
    "vsc_bipolar": "voltage source converters",
    "bus_dc": "DC grids",
    "line_dc": "DC grids",
    "source_dc": "DC grids",
    "load_dc": "DC grids",
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
}

_BUS_COLUMNS = {
    **dict.fromkeys(
        ("load", "sgen", "gen", "ext_grid", "storage", "motor", "shunt", "ward", "xward", "switch"),
        ("bus",),
    ),
    **dict.fromkeys(("svc", "ssc"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}

_FINITE = {
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "gen": "p_mw scaling",
    "motor": "pn_mech_mw loading_percent scaling",
    "shunt": "p_mw q_mvar step",
    "svc": "x_cvar_ohm",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm",
    "line": "r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
    "trafo": "vk_percent vkr_percent pfe_kw i0_percent shift_degree",
    "impedance": "rft_pu xft_pu rtf_pu xtf_pu",
    "dcline": "p_mw loss_percent loss_mw",
}

_POSITIVE = {
    "bus": "vn_kv",
    "gen": "vm_pu",
    "ext_grid": "vm_pu",
    "xward": "vm_pu",
    "svc": "x_l_ohm set_vm_pu",
    "ssc": "set_vm_pu",
    "dcline": "vm_from_pu vm_to_pu",
    "motor": "cos_phi efficiency_percent",
    "line": "length_km parallel df",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv parallel df",
    "trafo3w": "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    "impedance": "sn_mva",
}

_BRANCH_LIMITS = (
    "rating_mva emergency_rating_mva short_term_rating_mva "
    "max_loading_percent max_loading_percent_nminus1"
)
_NOT_NEGATIVE = {
    "line": f"max_i_ka {_BRANCH_LIMITS}",
    "dcline": "max_p_mw",
    **dict.fromkeys(("trafo", "trafo3w", "impedance"), _BRANCH_LIMITS),
}

_RULES: tuple[tuple[dict[str, str], Callable[[Floats], Mask], str, str], ...] = (
    (_FINITE, np.isfinite, "is blank or infinite", "Give a number"),
    (_POSITIVE, lambda x: (x > 0) & (x < np.inf), "is not above zero", "Give its real value"),
    (_NOT_NEGATIVE, lambda x: ~(x < 0), "is negative", "Give a limit, or a blank"),
)

_RANGES = {
    "bus": "vm_pu",
    "gen": "p_mw q_mvar vm_pu",
    "dcline": "p_mw q_from_mvar q_to_mvar",
    **dict.fromkeys(("ext_grid", "sgen", "storage", "ssc"), "p_mw q_mvar"),
    **dict.fromkeys(("line", "trafo", "impedance"), "angle_degree"),
}

_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def require_tables(net: pandapowerNet) -> None:
    """Refuses a net that lacks a table, or a column that places its elements."""
    problems = []
    for name in ("bus", *_BUS_COLUMNS):
        if name not in net:
            problems.append(Problem(name, "the table is missing", "Restore it, even if empty"))
            continue
        missing = [column for column in _BUS_COLUMNS.get(name, ()) if column not in net[name]]
        problems += [Problem(name, f"the column {one} is missing", "Restore it") for one in missing]
    if problems:
        raise InputError(*problems)


def validate(net: pandapowerNet) -> None:
    """Raise one `InputError` that lists every fault found."""
    if not isinstance(net, pandapowerNet):
        raise bad_input(
            "net", f"a {type(net).__name__} is not a network", "Give a pandapower net or a path"
        )
    require_tables(net)
    if net["bus"].empty:
        raise bad_input("bus", "the network has no buses", "Check that this is the right file")
    if not (np.isfinite(net["sn_mva"]) and net["sn_mva"] > 0):
        raise bad_input("net.sn_mva", "the base power is not above zero", "Set it to 100")
    tables = {name: Table(net, name) for name in ("bus", *_BUS_COLUMNS) if len(net[name])}
    problems = [problem for table in tables.values() for problem in _index_faults(table)]
    if not problems:
        problems = _not_modelled(net) + _switch_faults(net)
        for table in tables.values():
            problems += _value_faults(table)
    if problems:
        raise InputError(*problems)


def _index_faults(table: Table) -> list[Problem]:
    index = table.frame.index
    if index.dtype.kind not in "iu" or index.values.min() < 0:
        return [Problem(table.name, "its index is not whole numbers from 0 up", "Renumber it")]
    if index.is_unique:
        return []
    return table.problems(index.duplicated(), "the index is used twice", "Renumber one of them")


def _not_modelled(net: pandapowerNet) -> list[Problem]:
    problems = []
    for name, kind in _NOT_MODELLED.items():
        if name in net and len(net[name]):
            table = Table(net, name)
            problems += table.problems(
                table.flags("in_service", True),
                f"{kind} are not modelled",
                "Take it out of service, or replace it by a gen, load, shunt, impedance or dcline",
            )
    statcoms = Table(net, "ssc")
    problems += statcoms.problems(
        statcoms.flags("in_service", True) & ~statcoms.flags("controllable", True),
        "a STATCOM with a fixed internal voltage is not modelled",
        "Make it controllable, or replace it by an xward",
    )
    return problems


def _switch_faults(net: pandapowerNet) -> list[Problem]:
    switches = Table(net, "switch")
    if not len(switches):
        return []
    kind, element = switches.frame["et"].to_numpy(), switches.frame["element"].to_numpy()
    bus = switches.frame["bus"].to_numpy()
    placed = np.zeros(len(switches), dtype=bool)
    for code, name in _SWITCHED.items():
        rows = np.flatnonzero((kind == code) & np.isin(element, net[name].index))
        if name == "bus":
            placed[rows] = True
        elif len(rows):
            ends = net[name].loc[element[rows], list(_BUS_COLUMNS[name])].to_numpy()
            placed[rows] = (ends == bus[rows, None]).any(axis=1)
    return switches.problems(
        ~placed,
        "the element it switches does not exist, or does not end at its bus",
        "Correct et, element and bus",
    )


def _value_faults(table: Table) -> list[Problem]:
    problems = []
    for column in _BUS_COLUMNS.get(table.name, ()):
        problems += table.problems(
            table.bus_rows(column) < 0, f"{column} is not in the bus table", "Correct it"
        )
    on = table.flags("in_service", True)
    for of_table, is_good, fault, mend in _RULES:
        columns = of_table.get(table.name, "").split()
        if columns and (bad := on & ~is_good(np.array([*map(table.numbers, columns)]))).any():
            for column, rows in zip(columns, bad, strict=True):
                problems += table.problems(rows, f"{column} {fault}", mend)
    for quantity in _RANGES.get(table.name, "").split():
        if f"min_{quantity}" not in table:
            continue
        bad = table.numbers(f"min_{quantity}") > table.numbers(f"max_{quantity}")
        problems += table.problems(
            on & bad, f"min_{quantity} is above max_{quantity}", "Correct one of them"
        )
    for side in {"trafo": ("",), "trafo3w": ("_hv", "_mv", "_lv")}.get(table.name, ()):
        total, resistive = (
            np.abs(table.numbers(f"{part}{side}_percent")) for part in ("vk", "vkr")
        )
        problems += table.problems(
            ~((total > 0) & (total >= resistive)),
            f"vk{side}_percent is blank, zero or below vkr{side}_percent",
            "Give the short-circuit voltage and its resistive part",
        )
    return problems
