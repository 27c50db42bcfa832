"""Per-unit branches as pandapower lines, transformers and impedances with the same admittances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.io.frames import fill

# pandapower's own stand-in for the current rating of an unrated line.
_UNRATED_KA = 99999.0
# pandapower divides by the leakage on each side of the magnetising branch, so it cannot be 0.
_NO_LEAKAGE = 1e-12


@dataclass(frozen=True)
class PiBranches:
    """Pi sections on the net's base, each behind an ideal transformer at its from end."""

    from_bus: Ints
    to_bus: Ints
    series_pu: Complexes
    charging_pu: Floats
    ratio: Floats
    shift_degree: Floats
    #: At the buses, outside the ideal transformer.
    from_shunt_pu: Complexes
    to_shunt_pu: Complexes
    is_transformer: Mask
    #: These three are NaN where there is no limit.
    rating_mva: Floats
    min_angle_degree: Floats
    max_angle_degree: Floats
    #: Columns that go unchanged into whichever table takes the branch.
    columns: dict[str, Any]


def add_pi_branches(net: pandapowerNet, branches: PiBranches) -> Mask:
    """Fills `line`, `trafo` and `impedance`. Returns which branches only the last can hold."""
    forms = _BranchForms(net, branches)
    series, magnetising = branches.series_pu, branches.from_shunt_pu
    fits_line = (
        (branches.ratio == 1)
        & (branches.shift_degree == 0)
        & (forms.from_kv == forms.to_kv)
        & (magnetising == 0)
        & (branches.to_shunt_pu == 0)
    )
    # A pandapower transformer has no capacitance, and recovers x from |z| and r, which
    # loses digits when x is far below r.
    fits_trafo = (
        (branches.charging_pu == 0)
        & (np.abs(series.imag) > 0.01 * np.abs(series.real))
        & (branches.to_shunt_pu == 0)
        & (magnetising.real >= 0)
        & (magnetising.imag <= 0)
        & (branches.is_transformer | (magnetising == 0))
    )
    is_line = fits_line & ~(branches.is_transformer & fits_trafo)
    is_impedance = ~is_line & ~fits_trafo
    for table, rows, columns in (
        ("line", is_line, forms.as_lines()),
        ("trafo", ~is_line & fits_trafo, forms.as_trafos()),
        ("impedance", is_impedance, forms.as_impedances()),
    ):
        chosen = {
            name: values[rows] if isinstance(values, np.ndarray) else values
            for name, values in (forms.common | columns).items()
        }
        fill(net, table, np.arange(rows.sum()), chosen)
    return is_impedance


class _BranchForms:
    """Every branch in each of the three forms; the caller picks the rows."""

    def __init__(self, net: pandapowerNet, branches: PiBranches) -> None:
        self.branches = branches
        self.base_mva, self.f_hz = net.sn_mva, net.f_hz
        kv = net.bus["vn_kv"].to_numpy()
        self.from_kv, self.to_kv = kv[branches.from_bus], kv[branches.to_bus]
        self.rated = ~np.isnan(branches.rating_mva)
        self.sn_mva = np.where(self.rated, branches.rating_mva, self.base_mva)
        self.common = branches.columns | {
            "max_loading_percent": np.where(self.rated, 100.0, 0.0),
            "min_angle_degree": branches.min_angle_degree,
            "max_angle_degree": branches.max_angle_degree,
        }

    def as_lines(self) -> dict[str, Any]:
        branches = self.branches
        base_ohm = self.from_kv**2 / self.base_mva
        rating_ka = branches.rating_mva / (np.sqrt(3) * self.from_kv)
        return {
            "from_bus": branches.from_bus,
            "to_bus": branches.to_bus,
            "length_km": 1.0,
            "r_ohm_per_km": branches.series_pu.real * base_ohm,
            "x_ohm_per_km": branches.series_pu.imag * base_ohm,
            "c_nf_per_km": branches.charging_pu / base_ohm / (2 * np.pi * self.f_hz) * 1e9,
            "g_us_per_km": 0.0,
            "max_i_ka": np.where(self.rated, rating_ka, _UNRATED_KA),
            "df": 1.0,
            "parallel": 1,
        }

    def as_trafos(self) -> dict[str, Any]:
        branches = self.branches
        # Moving the tap to the other end inverts it and refers the impedance through it.
        turned: Mask = self.from_kv < self.to_kv
        ratio = np.where(turned, 1 / branches.ratio, branches.ratio)
        to_percent = np.where(turned, branches.ratio**2, 1.0) * 100 * self.sn_mva / self.base_mva
        r, x = branches.series_pu.real, branches.series_pu.imag
        magnetising_mva = branches.from_shunt_pu * np.where(turned, 1, ratio**2) * self.base_mva
        low, high = branches.min_angle_degree, branches.max_angle_degree
        columns = {
            "hv_bus": np.where(turned, branches.to_bus, branches.from_bus),
            "lv_bus": np.where(turned, branches.from_bus, branches.to_bus),
            "sn_mva": self.sn_mva,
            "vn_hv_kv": np.maximum(self.from_kv, self.to_kv),
            "vn_lv_kv": np.minimum(self.from_kv, self.to_kv),
            "vk_percent": np.sign(x) * np.hypot(r, x) * to_percent,
            "vkr_percent": r * to_percent,
            "pfe_kw": magnetising_mva.real * 1e3,
            "i0_percent": np.abs(magnetising_mva) / self.sn_mva * 100,
            "shift_degree": np.where(turned, 0.0 - branches.shift_degree, branches.shift_degree),
            "tap_side": "hv",
            "tap_changer_type": "Ratio",
            "tap_neutral": 0.0,
            "tap_min": -1.0,
            "tap_max": 1.0,
            "tap_pos": np.sign(ratio - 1),
            "tap_step_percent": np.abs(ratio - 1) * 100,
            "df": 1.0,
            "parallel": 1,
            "min_angle_degree": np.where(turned, -high, low),
            "max_angle_degree": np.where(turned, -low, high),
        }
        if magnetising_mva.any():
            hv_share = np.where(turned, 1 - _NO_LEAKAGE, _NO_LEAKAGE)
            columns |= {
                f"leakage_{part}_ratio_hv": hv_share for part in ("resistance", "reactance")
            }
        return columns

    def as_impedances(self) -> dict[str, Any]:
        branches = self.branches
        to_own_base = self.sn_mva / self.base_mva
        series = branches.series_pu * to_own_base
        tap = branches.ratio * np.exp(1j * np.radians(branches.shift_degree))
        own_end = 1 / series + 0.5j * branches.charging_pu / to_own_base
        # The series terms give the transfer admittances; the shunts make up the diagonal.
        forward, backward = series * tap.conj(), series * tap
        from_shunt = (
            own_end / branches.ratio**2 - 1 / forward + branches.from_shunt_pu / to_own_base
        )
        to_shunt = own_end - 1 / backward + branches.to_shunt_pu / to_own_base
        shifted, x = branches.shift_degree != 0, branches.series_pu.imag
        return {
            "from_bus": branches.from_bus,
            "to_bus": branches.to_bus,
            "sn_mva": self.sn_mva,
            "rft_pu": forward.real,
            "xft_pu": forward.imag,
            "rtf_pu": backward.real,
            "xtf_pu": backward.imag,
            "gf_pu": from_shunt.real,
            "bf_pu": from_shunt.imag,
            "gt_pu": to_shunt.real,
            "bt_pu": to_shunt.imag,
            "dc_susceptance_pu": 1 / (np.where(shifted & (x != 0), x, np.nan) * branches.ratio),
            "dc_shift_degree": np.where(shifted, branches.shift_degree, np.nan),
        }
