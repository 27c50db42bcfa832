"""The IEEE RTS and the RBTS, against values computed apart from gridils."""

from functools import cache

import pytest

import gridils
from gridils.reliability.study import ReliabilityPlan, compile_cells
from gridils.shedding.compile import compile_study
from gridils.shedding.study import Settings

NAMES = ["eens_mwh_per_year", "lole_h_per_year", "lolf_per_year"]
read = cache(gridils.read_network)


def generation_only(name, profiles):
    study = compile_study(read(name), Settings(model="dc"))
    return compile_cells(read(name), study, ReliabilityPlan(profiles=profiles))[1]


@pytest.mark.parametrize(
    ("name", "at_peak", "in_the_year"),
    [
        ("rts79", ["14.693678", "0.08457806", "19.5660"], ["1176.2985", "9.394175", "2.01967"]),
        ("rbts", ["0.093979", "0.00834161", "2.85224"], ["9.8614", "1.091560", "0.22821"]),
    ],
)
def test_generation_alone_is_exact(name, at_peak, in_the_year):
    """To 1e-6, or to the last digit of a figure that has fewer."""
    peak, year = generation_only(name, "none"), generation_only(name, None)
    found = [*peak.indices / [8760, 8760, 1], *year.indices]
    for value, text in zip(found, [*at_peak, *in_the_year], strict=True):
        assert value == pytest.approx(
            float(text), rel=1e-6, abs=0.5 / 10 ** len(text.split(".")[1])
        )
    daily_peaks = year.lolp[year.year.level].reshape(-1, 24).max(axis=1)
    assert daily_peaks.sum() == pytest.approx({"rts79": 1.368863, "rbts": 0.146946}[name], abs=1e-6)


def test_the_rbts_to_a_thousandth():
    result = gridils.reliability(read("rbts"), model="dc", precision=0.0007, jobs=1)
    found = [getattr(result, name) for name in NAMES]
    assert found == pytest.approx([132.694, 11.0857, 1.23486], rel=1e-3)
    assert result.elements.at[0, "trips"] == "line:8 (5-6)"
    assert result.buses["eens_mwh_per_year"].sum() == pytest.approx(result.eens_mwh_per_year)
    assert result.hours["edns_mw"].sum() == pytest.approx(result.eens_mwh_per_year)
    assert result.hours["lolp"].sum() == pytest.approx(result.lole_h_per_year)


@pytest.mark.parametrize(
    ("emergency", "values", "half_widths"),
    [
        (False, [1299.5, 10.508, 2.196], [1.2, 0.009, 0.001]),
        (True, [1179, 9.42, 2.026], [3, 0.02, 0.004]),
    ],
)
def test_the_rts_at_both_ratings(emergency, values, half_widths):
    result = gridils.reliability(
        read("rts79"), model="dc", emergency=emergency, precision=0.01, jobs=1
    )
    found = result.estimates.set_index("name").loc[NAMES]
    assert result.precision <= 0.01 and result.checks["passed"].all()
    assert "cost against that of shed" in result.checks["check"].tolist()
    assert (abs(found["value"] - values) <= found["half_width"] + half_widths).all()
    if not emergency:
        assert result.limits.query("kind == 'flow'")["element"].iloc[0].endswith("(7-8)")
