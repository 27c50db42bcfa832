"""Nodes and branch admittances, from pandapower's own element models.

This is the only module that calls pandapower's private functions. Its public converter cannot be
used: it needs a slack, drops islands without one, and cuts columns from the branch table.
"""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import build_branch, pandapowerNet
from pandapower.auxiliary import _add_ppc_options
from pandapower.build_bus import _build_bus_ppc, _calc_shunts_and_add_on_ppc
from pandapower.pd2ppc import _init_ppc
from pandapower.pypower import idx_brch, idx_bus

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import bad_input
from gridils.grid.columns import Table
from gridils.io.column_cells import column_cells

_AT_A_BUS = ("load", "motor", "sgen", "gen", "ward", "xward", "shunt", "ext_grid", "storage")
_FACTS = ("svc", "ssc", "vsc", "tcsc")
_NO_SHUNTS = pd.DataFrame({"bus": np.zeros(0, dtype=np.int64)})
# The options of `runpp` that change admittances, with its defaults.
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "neglect_open_switch_branches": False,
    "consider_line_temperature": False,
}
_BRANCH_MODELS = {
    "trafo3w": build_branch._calc_trafo3w_parameter,
    "impedance": build_branch._calc_impedance_parameter,
    "xward": build_branch._calc_xward_parameter,
    "switch": build_branch._calc_switch_parameter,
}
_OF_LINE_MODEL = (
    *("from_bus", "to_bus", "length_km", "parallel", "in_service"),
    *("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
)
# How the columns begin that the model of a transformer reads, and what it gives.
_OF_TRAFO_MODEL = (
    *("hv_bus", "lv_bus", "sn_mva", "vn_", "vk", "pfe_kw", "i0_percent", "shift_degree"),
    *("parallel", "tap", "leakage_"),
)
_TRAFO_VALUES = (
    *(idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_G, idx_brch.BR_B),
    *(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM, idx_brch.TAP, idx_brch.SHIFT),
)


@dataclass(frozen=True)
class TwoPorts:
    """The network in per unit of `net.sn_mva`. Arrays of shape (2, n) are from end, to end."""

    bus_node: Ints
    xward_node: Ints
    node_in_service: Mask
    node_shunt_pu: Complexes
    #: The rows of each table, in the order line, trafo, trafo3w, impedance, xward, switch.
    rows: dict[str, slice]
    switch_is_branch: Mask
    node: Ints
    in_service: Mask
    series_pu: Complexes
    charging_pu: Complexes
    ratio: Floats
    dc_susceptance_pu: Floats
    shift_rad: Floats


def two_ports(net: pandapowerNet) -> TwoPorts:
    """Run pandapower's converter on a scratch copy. Zero impedances come out as NaN."""
    scratch = _scratch_copy(net)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            case = _init_ppc(scratch)
            _build_bus_ppc(scratch, case)
            _add_branches(scratch, case)
            _calc_shunts_and_add_on_ppc(scratch, case)
            if len(net["switch"].index):
                build_branch._switch_branches(scratch, case)
            build_branch._branches_with_oos_buses(scratch, case)
    except (
        UserWarning,
        ValueError,
        LookupError,
        AttributeError,
        TypeError,
        ArithmeticError,
    ) as error:
        raise bad_input(
            "net",
            f"pandapower cannot build its admittances ({type(error).__name__}: {error})",
            "Mend the net until pandapower.runpp accepts it; pandapower.diagnostic helps",
        ) from error

    lookups, bus, branch = scratch["_pd2ppc_lookups"], case["bus"], case["branch"].real
    bus_row = lookups["bus"][net["bus"].index.to_numpy()]
    # Fused buses leave rows that nothing refers to.
    used = np.arange(len(bus)) >= len(net["bus"])
    used[bus_row] = True
    node_of_row = np.cumsum(used) - 1
    node_in_service = (bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE)[used]
    node = node_of_row[branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64)]
    xward_labels = lookups["aux"].get("xward", np.zeros(0, dtype=np.int64))
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    shift_rad = np.radians(branch[:, idx_brch.SHIFT])
    with np.errstate(all="ignore"):
        series_pu, charging_pu = _pi_sections(branch)
        dc_susceptance_pu = 1 / (branch[:, idx_brch.BR_X] * ratio)
    return TwoPorts(
        bus_node=node_of_row[bus_row],
        xward_node=node_of_row[lookups["bus"][xward_labels]],
        node_in_service=node_in_service,
        node_shunt_pu=(bus[used, idx_bus.GS] + 1j * bus[used, idx_bus.BS]) / net["sn_mva"],
        rows={name: slice(*span) for name, span in lookups["branch"].items()},
        switch_is_branch=np.asarray(scratch["_impedance_bb_switches"], dtype=bool),
        node=node,
        in_service=(branch[:, idx_brch.BR_STATUS] != 0) & node_in_service[node].all(axis=0),
        series_pu=series_pu,
        charging_pu=charging_pu,
        ratio=ratio,
        dc_susceptance_pu=dc_susceptance_pu,
        shift_rad=shift_rad,
    )


def _add_branches(net: pandapowerNet, case: dict[str, Any]) -> None:
    """As `_build_branch_ppc`, but quicker for lines and transformers."""
    case["branch"] = np.zeros((build_branch._initialize_branch_lookup(net), idx_brch.branch_cols))
    case["branch"][:, [idx_brch.TAP, idx_brch.BR_STATUS]] = 1
    own = {"line": _add_lines, "trafo": _add_trafos}
    for name in net["_pd2ppc_lookups"]["branch"]:
        (_BRANCH_MODELS | own)[name](net, case)


def _add_lines(net: pandapowerNet, case: dict[str, Any]) -> None:
    """Most of pandapower's time would go on their ratings, so that column is kept from it."""
    lines = net["line"]
    if not net["_options"]["consider_line_temperature"]:
        net["line"] = {name: lines[name] for name in _OF_LINE_MODEL}
    build_branch._calc_line_parameter(net, case)
    net["line"] = lines


def _add_trafos(net: pandapowerNet, case: dict[str, Any]) -> None:
    """pandapower's model is five times faster on arrays, but then reads no characteristic table."""
    trafos, lookups = Table(net, "trafo"), net["_pd2ppc_lookups"]
    if _reads_tables(trafos):
        build_branch._calc_trafo_parameter(net, case)
        return
    columns = {
        name: np.array(
            column_cells(trafos.frame, name), object if name.endswith(("_side", "_type")) else None
        )
        for name in trafos.frame
        if isinstance(name, str) and name.startswith(_OF_TRAFO_MODEL)
    }
    values = build_branch._calc_branch_values_from_trafo_df(
        net, case, columns | {"tap_dependency_table": np.zeros(len(trafos), dtype=bool)}
    )
    rows = case["branch"][slice(*lookups["branch"]["trafo"])]
    for column, value in zip(_TRAFO_VALUES, values, strict=True):
        rows[:, column] = value
    rows[:, idx_brch.F_BUS] = lookups["bus"][columns["hv_bus"]]
    rows[:, idx_brch.T_BUS] = lookups["bus"][columns["lv_bus"]]
    rows[:, idx_brch.BR_STATUS] = trafos.flags("in_service", True)


def _reads_tables(trafos: Table) -> bool:
    """Or has columns from before pandapower 3, such as for splines."""
    is_older = "tap_dependent_impedance" in trafos or "tap_changer_type" not in trafos
    return is_older or bool(trafos.flags("tap_dependency_table", False).any())


def _pi_sections(branch: Floats) -> tuple[Complexes, Complexes]:
    """pandapower's own function stops at the first zero impedance without naming it."""

    def both_ends(real: int, imag: int, real_extra: int, imag_extra: int) -> Complexes:
        at_from = branch[:, real] + 1j * branch[:, imag]
        return np.stack([at_from, at_from + branch[:, real_extra] + 1j * branch[:, imag_extra]])

    series = 1 / both_ends(idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM)
    shunt = both_ends(idx_brch.BR_G, idx_brch.BR_B, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)
    return series, shunt / 2


def _scratch_copy(net: pandapowerNet) -> pandapowerNet:
    """A net that the converter may write to, without the cost of a deep copy."""
    scratch = copy.copy(net)
    scratch["shunt"] = _NO_SHUNTS
    for name in _FACTS:
        if len(net[name]):
            scratch[name] = net[name].iloc[:0]
    for name in ("bus", "line", "trafo", "trafo3w", "impedance", "xward", "switch", *_FACTS):
        table, flag = Table(scratch, name), "closed" if name == "switch" else "in_service"
        written_to = len(table) and (
            name == "trafo3w" or (name == "trafo" and _reads_tables(table))
        )
        # pandapower would read a flag of ones and zeros as row numbers.
        if written_to or flag not in table or column_cells(table.frame, flag).dtype != bool:
            scratch[name] = table.frame.assign(**{flag: table.flags(flag, True)})
    _unshare_characteristics(scratch)
    scratch["_pd2ppc_lookups"], scratch["_options"] = {}, {}
    chosen = net.get("user_pf_options") or {}
    _add_ppc_options(
        scratch,
        **{option: chosen.get(option, default) for option, default in _MODEL_OPTIONS.items()},
        check_connectivity=False,
        mode="pf",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
    )
    scratch["_is_elements"] = _in_service(scratch)
    return scratch


def _unshare_characteristics(scratch: pandapowerNet) -> None:
    """Give each tabulated transformer a table of its own, which holds only its present step.

    pandapower gives all transformers that share a table the values at the last one's step.
    """
    table, parts, count = scratch.get("trafo_characteristic_table"), [], 0
    for name in ("trafo", "trafo3w"):
        trafos = Table(scratch, name)
        tabulated = trafos.flags("tap_dependency_table", False)
        if table is None or not tabulated.any():
            continue
        given, own = trafos.numbers("id_characteristic_table"), count + np.arange(len(trafos))
        wanted = pd.DataFrame(
            {"id_characteristic": given, "step": trafos.numbers("tap_pos"), "own": own}
        )
        keys = ["id_characteristic", "step"]
        found = table.astype(dict.fromkeys(keys, float)).merge(wanted[tabulated], on=keys)
        parts.append(found.assign(id_characteristic=found["own"]).drop(columns="own"))
        own_ids = pd.Series(own, trafos.frame.index, dtype="Int64").mask(np.isnan(given))
        scratch[name] = trafos.frame.assign(id_characteristic_table=own_ids)
        count += len(trafos)
    if parts:
        scratch["trafo_characteristic_table"] = pd.concat(parts, ignore_index=True)


def _in_service(net: pandapowerNet) -> dict[str, Mask | pd.Index]:
    """What pandapower's `_select_is_elements_numba` gives, without waiting for numba."""
    bus_on = Table(net, "bus").flags("in_service", True)
    found = {
        "bus_is_idx": net["bus"].index.to_numpy()[bus_on],
        "line_is_idx": net["line"].index[Table(net, "line").flags("in_service", True)],
    }
    for name in _AT_A_BUS:
        table = Table(net, name)
        found[name] = table.flags("in_service", True) & bus_on[table.bus_rows()]
    return found
