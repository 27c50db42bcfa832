"""MATPOWER's branches as lines, transformers and impedances with the same admittances."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.io.matpower.case import Case
from gridils.io.matpower.frames import fill

# pandapower's own stand-in for the current rating of an unrated line.
_UNRATED_KA = 99999.0


def add_branches(net: pandapowerNet, case: Case) -> None:
    branches = _Branches(net, case)
    branch = case.branch
    nominal = (branches.ratio == 1) & (branch["SHIFT"] == 0) & (branches.from_kv == branches.to_kv)
    # A pandapower transformer has no capacitance, and recovers x from |z| and r, which
    # loses digits when x is far below r.
    fits_trafo = (branch["BR_B"] == 0) & (np.abs(branch["BR_X"]) > 0.01 * np.abs(branch["BR_R"]))
    is_line = nominal & ((branch["TAP"] == 0) | ~fits_trafo)
    is_impedance = ~is_line & ~fits_trafo
    for table, rows, columns in (
        ("line", is_line, branches.as_lines()),
        ("trafo", ~is_line & fits_trafo, branches.as_trafos()),
        ("impedance", is_impedance, branches.as_impedances()),
    ):
        chosen = {
            name: values[rows] if isinstance(values, np.ndarray) else values
            for name, values in (branches.common | columns).items()
        }
        fill(net, table, np.arange(rows.sum()), chosen)
    case.note_rows(
        is_impedance,
        branch,
        "Transformers with charging or almost no reactance are in the impedance table, "
        "which holds them exactly",
    )


class _Branches:
    """Every branch in each of the three forms; the caller picks the rows."""

    def __init__(self, net: pandapowerNet, case: Case) -> None:
        self.branch = branch = case.branch
        self.base_mva, self.f_hz = case.base_mva, net.f_hz
        self.from_bus = case.bus_rows(branch, "F_BUS")
        self.to_bus = case.bus_rows(branch, "T_BUS")
        self._check()
        kv = net.bus["vn_kv"].to_numpy()
        self.from_kv, self.to_kv = kv[self.from_bus], kv[self.to_bus]
        self.ratio = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
        self.rating_mva = self._rating_mva("RATE_A")
        self.rated = ~np.isnan(self.rating_mva)
        self.sn_mva = np.where(self.rated, self.rating_mva, case.base_mva)
        self.min_angle, self.max_angle = self._angle_limits_degree()
        # pandapower would keep a line to a dead bus charged from its other end.
        live = net.bus["in_service"].to_numpy()
        connected = live[self.from_bus] & live[self.to_bus]
        closed = branch["BR_STATUS"] == 1
        case.note_rows(closed & ~connected, branch, "Branches at isolated buses are out of service")
        self.common = {
            "name": np.array(case.labels("branch_name", branch), dtype=object),
            "in_service": closed & connected,
            "max_loading_percent": np.where(self.rated, 100.0, 0.0),
            "short_term_rating_mva": self._rating_mva("RATE_B"),
            "emergency_rating_mva": self._rating_mva("RATE_C"),
            "min_angle_degree": self.min_angle,
            "max_angle_degree": self.max_angle,
            "source_row": np.arange(1, len(branch) + 1),
        }

    def as_lines(self) -> dict[str, Any]:
        base_ohm = self.from_kv**2 / self.base_mva
        rating_ka = self.rating_mva / (np.sqrt(3) * self.from_kv)
        return {
            "from_bus": self.from_bus,
            "to_bus": self.to_bus,
            "length_km": 1.0,
            "r_ohm_per_km": self.branch["BR_R"] * base_ohm,
            "x_ohm_per_km": self.branch["BR_X"] * base_ohm,
            "c_nf_per_km": self.branch["BR_B"] / base_ohm / (2 * np.pi * self.f_hz) * 1e9,
            "g_us_per_km": 0.0,
            "max_i_ka": np.where(self.rated, rating_ka, _UNRATED_KA),
            "df": 1.0,
            "parallel": 1,
        }

    def as_trafos(self) -> dict[str, Any]:
        # Moving the tap to the other end inverts it and refers the impedance through it.
        turned: Mask = self.from_kv < self.to_kv
        ratio = np.where(turned, 1 / self.ratio, self.ratio)
        to_percent = np.where(turned, self.ratio**2, 1.0) * 100 * self.sn_mva / self.base_mva
        r, x = self.branch["BR_R"], self.branch["BR_X"]
        return {
            "hv_bus": np.where(turned, self.to_bus, self.from_bus),
            "lv_bus": np.where(turned, self.from_bus, self.to_bus),
            "sn_mva": self.sn_mva,
            "vn_hv_kv": np.maximum(self.from_kv, self.to_kv),
            "vn_lv_kv": np.minimum(self.from_kv, self.to_kv),
            "vk_percent": np.sign(x) * np.hypot(r, x) * to_percent,
            "vkr_percent": r * to_percent,
            "pfe_kw": 0.0,
            "i0_percent": 0.0,
            "shift_degree": np.where(turned, 0.0 - self.branch["SHIFT"], self.branch["SHIFT"]),
            "tap_side": "hv",
            "tap_changer_type": "Ratio",
            "tap_neutral": 0.0,
            "tap_min": -1.0,
            "tap_max": 1.0,
            "tap_pos": np.sign(ratio - 1),
            "tap_step_percent": np.abs(ratio - 1) * 100,
            "df": 1.0,
            "parallel": 1,
            "min_angle_degree": np.where(turned, -self.max_angle, self.min_angle),
            "max_angle_degree": np.where(turned, -self.min_angle, self.max_angle),
        }

    def as_impedances(self) -> dict[str, Any]:
        branch = self.branch
        to_own_base = self.sn_mva / self.base_mva
        series = (branch["BR_R"] + 1j * branch["BR_X"]) * to_own_base
        tap = self.ratio * np.exp(1j * np.radians(branch["SHIFT"]))
        own_end = 1 / series + 0.5j * branch["BR_B"] / to_own_base
        # The series terms give the transfer admittances; the shunts make up the diagonal.
        forward, backward = series * tap.conj(), series * tap
        from_shunt = own_end / self.ratio**2 - 1 / forward
        to_shunt = own_end - 1 / backward
        shifted = branch["SHIFT"] != 0
        reactance = np.where(shifted & (branch["BR_X"] != 0), branch["BR_X"], np.nan)
        return {
            "from_bus": self.from_bus,
            "to_bus": self.to_bus,
            "sn_mva": self.sn_mva,
            "rft_pu": forward.real,
            "xft_pu": forward.imag,
            "rtf_pu": backward.real,
            "xtf_pu": backward.imag,
            "gf_pu": from_shunt.real,
            "bf_pu": from_shunt.imag,
            "gt_pu": to_shunt.real,
            "bt_pu": to_shunt.imag,
            "dc_susceptance_pu": 1 / (reactance * self.ratio),
            "dc_shift_degree": np.where(shifted, branch["SHIFT"], np.nan),
        }

    def _check(self) -> None:
        branch = self.branch
        branch.refuse(
            (branch["BR_R"] == 0) & (branch["BR_X"] == 0),
            "BR_X",
            " and so is BR_R",
            "Give the branch a small reactance, such as 0.0001, or merge its buses",
        )
        branch.refuse(
            self.from_bus == self.to_bus, "T_BUS", " and so is F_BUS", "Join two different buses"
        )
        branch.refuse(branch["TAP"] < 0, "TAP", "", "Give a positive ratio, or 0 for a line")
        branch.refuse(~np.isin(branch["BR_STATUS"], (0, 1)), "BR_STATUS", "", "Use 1 or 0")

    def _rating_mva(self, column: str) -> Floats:
        rating = self.branch[column]
        self.branch.refuse(rating < 0, column, "", "Give a rating in MVA, or 0 for none")
        return np.where((rating == 0) | np.isinf(rating), np.nan, rating)

    def _angle_limits_degree(self) -> tuple[Floats, Floats]:
        # Two zeros mean no limit, but a single zero is a limit.
        low, high = self.branch["ANGMIN"], self.branch["ANGMAX"]
        absent = (low == 0) & (high == 0)
        return (
            np.where(absent | (low <= -360), np.nan, low),
            np.where(absent | (high >= 360), np.nan, high),
        )
