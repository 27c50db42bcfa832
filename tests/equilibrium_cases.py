"""Small cases for the equilibrium tests."""

import numpy as np
import pandas as pd
from nets import add_line, add_unit, empty

from gridils.io.network import builtin_folder

IRELAND = builtin_folder() / "ireland"


def case(plants, consumers, **more):
    return {"plants": pd.DataFrame(plants), "consumers": pd.DataFrame(consumers), **more}


def plant(name, capacity_mw, cost_per_mwh, **more):
    return {"name": name, "capacity_mw": capacity_mw, "cost_per_mwh": cost_per_mwh, **more}


def group(name="town", demand_mw=100.0, **more):
    return {"name": name, "demand_mw": demand_mw, **more}


def hourly(name="town", **columns):
    table = pd.DataFrame(columns)
    return table.assign(hour=table.index + 1, group=name)


def triangle(limit_mw=1e4):
    """Three equal reactances; only the line from bus 1 to bus 3 can be full."""
    net = empty(3)
    add_unit(net, 0, 1.0, slack=True)
    add_line(net, 0, 1, rating_mva=9000)
    add_line(net, 1, 2, rating_mva=9000)
    add_line(net, 0, 2, rating_mva=limit_mw)
    return net


def random_case(seed, years=1, hours=6, bus_count=0):
    """Every kind of player, with costs that all differ. Everyone can shed everything."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    plants = [
        plant(
            f"unit {k}", draw(20, 90), draw(10, 120), firm=f"firm {k % 3}",
            cost_slope=draw(0, 0.2) * (k % 2), price_maker=k % 3 < seed % 3, unreliable=k == 2,
            investment_per_mw_year=draw(20, 200) * hours if k < 3 else None,
            maintenance_per_mw_year=draw(1, 15) * hours, derating=draw(0.7, 1),
        )
        for k in range(5)
    ]  # fmt: skip
    plants.append(
        plant(
            "wind", draw(0, 120), 0, profile="wind", premium_per_mwh=draw(0, 30),
            investment_per_mw_year=draw(10, 60) * hours, maintenance_per_mw_year=draw(1, 5) * hours,
        )
    )  # fmt: skip
    groups = [
        {
            "name": f"group {k}", "shed_cost_per_mwh": draw(100, 250),
            "shed_cost_slope": draw(0.3, 5), "storage_mwh": draw(10, 60), "storage_mw": draw(5, 40),
            "storage_loss": draw(0.05, 0.3) * (k % 2), "own_mw": draw(10, 70) * (k > 0),
            "own_cost_per_mwh": draw(30, 180), "own_cost_slope": draw(0, 0.5) * (k % 2),
            "fuel_mwh": draw(20, 120) if k else None, "pv_mw": draw(0, 90), "pv_profile": "sun",
            "pv_cost_per_mwh": draw(0, 5), "pv_premium_per_mwh": draw(0, 20), "sells": k == 2,
        }
        for k in range(3)
    ]  # fmt: skip
    for player in [*plants, *groups] if bus_count else []:
        player["bus"] = str(rng.integers(bus_count) + 1)
    weather = {
        "year": np.arange(years).repeat(hours) + 1,
        "hour": np.tile(np.arange(hours) + 1, years),
        "wind": draw(0, 1, years * hours),
        "sun": np.maximum(draw(-1, 1, years * hours), 0),
    }
    return case(
        plants,
        groups,
        hourly=pd.concat([hourly(g["name"], demand_mw=draw(30, 170, hours)) for g in groups]),
        weather={
            "table": pd.DataFrame(weather),
            "probabilities": rng.dirichlet(np.ones(years) * 2),
        },
        rolling={"hours": 5, "horizon": 4, "outage_probabilities": rng.dirichlet(np.ones(4))},
        long_term={"hours_per_year": hours, "window_h": 3, "capacity_target_mw": draw(100, 500)},
    )
