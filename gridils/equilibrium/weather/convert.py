"""Wind speed and irradiance as capacity factors, through windpowerlib and pvlib."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.errors import bad_input, nearest
from gridils.io.case_file import Section

WIND_KEYS = ("speed", "height_m", "hub_height_m", "roughness_m", "turbine", "loss")
PV_KEYS = (
    "irradiance", "temperature", "latitude", "longitude", "tilt_degree", "azimuth_degree", "loss",
)  # fmt: skip
# Crystalline silicon loses about this share of its power for each kelvin.
_POWER_PER_K = -0.004


def wind_factors(site: Section, speed_m_per_s: Floats) -> Floats:
    """A logarithmic profile up to the hub, and then the turbine's power curve."""
    library = _library("windpowerlib", site)
    hub_m, height_m = site.number("hub_height_m", 85, least=1), site.number("height_m", least=1)
    roughness_m = site.number("roughness_m", 0.03, least=1e-5, most=min(hub_m, height_m) / 2)
    curves = Path(library.__file__).parent / "oedb" / "power_curves.csv"
    kinds = pd.read_csv(curves, usecols=[0]).iloc[:, 0].tolist()
    if (kind := site.text("turbine", "V90/3000")) not in kinds:
        raise site.refuse("turbine", nearest(kind, kinds))
    try:
        turbine = library.WindTurbine(hub_height=hub_m, turbine_type=kind)
    except ValueError:
        raise site.refuse("hub_height_m", "Give a height above the length of a blade") from None
    at_hub = library.wind_speed.logarithmic_profile(speed_m_per_s, height_m, hub_m, roughness_m)
    curve = turbine.power_curve
    power_w = library.power_output.power_curve(at_hub, curve["wind_speed"], curve["value"])
    return np.clip(power_w / turbine.nominal_power, 0, 1) * (1 - site.number("loss", 0, most=1))


def pv_factors(
    site: Section, start: pd.DatetimeIndex, irradiance_w_per_m2: Floats, air_celsius: Floats
) -> Floats:
    """From global horizontal irradiance, averaged over the hour from each `start` in UTC."""
    library = _library("pvlib", site)
    latitude = site.number("latitude", least=-90, most=90)
    longitude = site.number("longitude", least=-180, most=180)
    middle = start.floor("h") + pd.Timedelta(minutes=30)
    sun = library.solarposition.get_solarposition(middle, latitude, longitude)
    whole = pd.Series(irradiance_w_per_m2, index=middle)
    if whole[sun["zenith"] > 100].sum() > 0.02 * whole.sum():
        mend = "Give the times in UTC or with their offset, and check the longitude (east is +)"
        raise bad_input(site.place, "the table has sunshine while it is night there", mend)
    parts = library.irradiance.erbs(whole, sun["zenith"], middle)
    on_module = library.irradiance.get_total_irradiance(
        site.number("tilt_degree", 39, most=90),
        site.number("azimuth_degree", 180 if latitude >= 0 else 0, most=360),
        sun["apparent_zenith"],
        sun["azimuth"],
        parts["dni"],
        whole,
        parts["dhi"],
    )["poa_global"].to_numpy()
    cell_celsius = library.temperature.faiman(on_module, air_celsius)
    share = library.pvsystem.pvwatts_dc(on_module, cell_celsius, 1.0, _POWER_PER_K)
    return np.clip(share * (1 - site.number("loss", 0.14, most=1)), 0, 1)


def _library(name: str, site: Section) -> Any:  # noqa: ANN401
    try:
        return import_module(name)
    except ImportError:
        mend = "Install the extra gridils[weather]: in a checkout, pip install '.[weather]'"
        raise bad_input(site.place, f"{name} is not installed", mend) from None
