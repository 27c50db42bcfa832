"""Made-up weather of a windy, cloudy place at 53 degrees north. It is no record of any year."""

import numpy as np

from gridils.arrays import Floats

PROFILES = ("wind_1", "wind_2", "wind_3", "pv")
_HOURS = 8784
_MEAN_SPEED_M_PER_S = (7.8, 7.6, 7.2)
# The share of a region's variance that all regions have in common.
_COMMON = 0.87


def synthetic_profiles(year_count: int, seed: int) -> dict[str, Floats]:
    """Capacity factors by year and hour. More years add to the first ones, and change none."""
    # Unlike Generator, RandomState promises the same numbers in every version of NumPy.
    random = np.random.RandomState(seed)
    years = np.array([_year(random) for _ in range(year_count)])
    return {name: years[:, at] for at, name in enumerate(PROFILES)}


def _year(random: np.random.RandomState) -> Floats:
    hour = np.arange(_HOURS)
    winter = np.cos(2 * np.pi * (hour / 24 + 10) / 366)
    windiness = 1 + 0.15 * winter
    common, profiles = _correlated_noise(random, 2, 30.0), []
    for mean_m_per_s in _MEAN_SPEED_M_PER_S:
        east, north = _COMMON**0.5 * common + (1 - _COMMON) ** 0.5 * _correlated_noise(
            random, 2, 12.0
        )
        speed = np.hypot(east, north) * mean_m_per_s * windiness / np.sqrt(np.pi / 2)
        profiles.append(0.95 * np.clip((speed - 3) / 10, 0, 1) ** 1.6 * (speed < 30))
    latitude, declination = np.radians(53.0), np.radians(-23.44) * winter
    turn = -np.cos(2 * np.pi * (hour + 0.5) / 24)
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * turn
    clearness = 0.2 + 0.7 / (1 + np.exp(-1.5 * _correlated_noise(random, 1, 18.0)[0]))
    return np.array([*profiles, np.maximum(height, 0) * clearness])


def _correlated_noise(random: np.random.RandomState, count: int, memory_h: float) -> Floats:
    """Rows of standard normal noise whose correlation falls by e over `memory_h`."""
    kernel = np.exp(-np.arange(_HOURS) / memory_h)
    spectrum = np.fft.rfft(random.standard_normal((count, _HOURS))) * np.fft.rfft(kernel)
    return np.fft.irfft(spectrum, _HOURS) / np.linalg.norm(kernel)
