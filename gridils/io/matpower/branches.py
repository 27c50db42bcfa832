"""MATPOWER's branches, checked and added to the net."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.io.matpower.case import MatpowerCase, Matrix
from gridils.io.pi_branches import PiBranches, add_pi_branches


def add_branches(net: pandapowerNet, case: MatpowerCase) -> None:
    branch = case.branch
    from_bus, to_bus = case.bus_rows(branch, "F_BUS"), case.bus_rows(branch, "T_BUS")
    _check(branch, from_bus == to_bus)
    # pandapower would keep a line to a dead bus charged from its other end.
    live = net.bus["in_service"].to_numpy()
    connected = live[from_bus] & live[to_bus]
    closed = branch["BR_STATUS"] == 1
    case.note_rows(closed & ~connected, branch, "Branches at isolated buses are out of service")
    # Two zeros mean no limit, but a single zero is a limit.
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    no_angle_limit = (low == 0) & (high == 0)
    no_shunt = np.zeros(len(branch), dtype=complex)
    branches = PiBranches(
        from_bus=from_bus,
        to_bus=to_bus,
        series_pu=branch["BR_R"] + 1j * branch["BR_X"],
        charging_pu=branch["BR_B"],
        ratio=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_degree=branch["SHIFT"],
        from_shunt_pu=no_shunt,
        to_shunt_pu=no_shunt,
        is_transformer=branch["TAP"] != 0,
        rating_mva=_rating_mva(branch, "RATE_A"),
        min_angle_degree=np.where(no_angle_limit | (low <= -360), np.nan, low),
        max_angle_degree=np.where(no_angle_limit | (high >= 360), np.nan, high),
        columns={
            "name": np.array(case.labels("branch_name", branch), dtype=object),
            "in_service": closed & connected,
            "rated_as": np.full(len(branch["RATE_A"]), "mva", dtype=object),
            "short_term_rating_mva": _rating_mva(branch, "RATE_B"),
            "emergency_rating_mva": _rating_mva(branch, "RATE_C"),
            "source_row": np.arange(1, len(branch) + 1),
        },
    )
    case.note_rows(
        add_pi_branches(net, branches),
        branch,
        "Transformers with charging or almost no reactance are in the impedance table, "
        "which holds them exactly",
    )


def _check(branch: Matrix, is_loop: Mask) -> None:
    branch.refuse(
        (branch["BR_R"] == 0) & (branch["BR_X"] == 0),
        "BR_X",
        " and so is BR_R",
        "Give the branch a small reactance, such as 0.0001, or merge its buses",
    )
    branch.refuse(is_loop, "T_BUS", " and so is F_BUS", "Join two different buses")
    branch.refuse(branch["TAP"] < 0, "TAP", "", "Give a positive ratio, or 0 for a line")
    branch.refuse(~np.isin(branch["BR_STATUS"], (0, 1)), "BR_STATUS", "", "Use 1 or 0")


def _rating_mva(branch: Matrix, column: str) -> Floats:
    rating = branch[column]
    branch.refuse(rating < 0, column, "", "Give a rating in MVA, or 0 for none")
    return np.where((rating == 0) | np.isinf(rating), np.nan, rating)
