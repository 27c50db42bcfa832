"""Small nets with outage data, and their reliability from `shed` on every state."""

import copy
from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd

from gridils.grid.outage_texts import parse_outage
from gridils.shedding.compile import compile_study
from gridils.shedding.pricing import Pricing
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Settings

LINE = {"length_km": 20, "r_ohm_per_km": 0.05, "x_ohm_per_km": 0.4, "c_nf_per_km": 5}


def fails(probability, repair_time_h=20.0):
    rate = 8760 / repair_time_h * probability / (1 - probability)
    return {"outage_rate_per_year": rate, "repair_time_h": repair_time_h}


def built(lines, gens, loads):
    """Rows of (from, to, MW, outage probability), (bus, MW, probability) and (bus, MW, penalty)."""
    net = pp.create_empty_network(name="small")
    count = 1 + max((max(line[:2]) for line in lines), default=0)
    pp.create_buses(
        net, count, 110, name=list(map(str, range(count))), min_vm_pu=0.9, max_vm_pu=1.1
    )
    for one, other, mw, down in lines:
        rating = {"max_i_ka": mw / 110 / 3**0.5, "max_loading_percent": 100}
        pp.create_line_from_parameters(net, one, other, **LINE, **rating, **fails(down, 10.0))
    for number, (bus, mw, down) in enumerate(gens):
        limits = {"min_p_mw": 0.0, "max_p_mw": mw, "min_q_mvar": -mw, "max_q_mvar": mw}
        pp.create_gen(net, bus, mw / 2, slack=number == 0, **limits, **fails(down, 50.0))
    for bus, mw, penalty in loads:
        pp.create_load(net, bus, mw, mw / 5, penalty_per_mwh=penalty)
    return net


def seeded(seed):
    """A ring of three buses and a spur. Two units and three lines can fail."""
    random = np.random.default_rng(seed)

    def near(value):
        return value * random.uniform(0.8, 1.2)

    return built(
        [(0, 1, near(45), near(0.02)), (1, 2, near(30), 0), (0, 2, near(45), near(0.02)),
         (2, 3, near(40), near(0.01))],
        [(0, near(80), near(0.05)), (3, near(40), near(0.1)), (1, near(15), 0)],
        [(1, near(40), near(2000)), (2, near(45), near(4000)), (3, near(15), near(1000))],
    )  # fmt: skip


def at_hour(net, hour):
    """With one row of a table of profiles written into the net."""
    net = copy.deepcopy(net)
    usual_mw = net.load["p_mw"].copy()
    net.load["p_mw"] *= hour.get("load_factor", 1.0)
    for heading, mw in hour.items():
        table, _, index = heading.partition(":")
        if table == "load":
            net.load.at[int(index), "p_mw"] = mw
        elif index:
            net[table].at[int(index), "max_p_mw"] = mw
    net.load["q_mvar"] *= net.load["p_mw"] / usual_mw
    return net


def failing(net):
    """The id, probability and repair time of each element that can fail."""
    return [
        (f"{name}:{index}", down_h / (8760 + down_h), row["repair_time_h"])
        for name in ("gen", "line")
        for index, row in net[name].iterrows()
        if (down_h := row["outage_rate_per_year"] * row["repair_time_h"]) > 0
    ]


def by_brute_force(net, profiles, events=(), **settings):
    """Entries are counted move by move, and not by the formula that the study uses."""
    elements, hours = [*failing(net), *events], profiles.drop(columns="hour").to_dict("records")
    states = list(product((0, 1), repeat=len(elements)))
    chance = {
        state: np.prod(
            [p if down else 1 - p for down, (_, p, _) in zip(state, elements, strict=True)]
        )
        for state in states
    }
    rows, is_lost = [], {}
    for number, hour in enumerate(hours):
        study = compile_study(at_hour(net, hour), Settings(**settings))
        for state in states:
            out = {each[0] for each, down in zip(elements, state, strict=True) if down}
            out = sorted({name for text in out for name in text.split(" + ")})
            answer = solve_case(study.case(parse_outage(study.grid, out)))
            assert answer.status == "solved", (out, answer.reason)
            lost_mw, topology = answer.dispatch.forced_mw, answer.case.topology
            is_lost[state, number] = lost_mw.sum() > 1e-3
            by_bus = np.bincount(net.load["bus"], lost_mw, len(net.bus))
            lsmp = Pricing(answer.priced).lsmp[answer.case.grid.buses.node]
            figures = {
                "eens": lost_mw.sum(),
                "lole": is_lost[state, number],
                "cost": answer.cost_per_h,
                "cut_off": lost_mw[~topology.load_on].sum(),
                "called": np.sum(answer.dispatch.called_mw),
                **{f"eens {bus}": mw for bus, mw in enumerate(by_bus)},
                **{f"lole {bus}": mw > 1e-3 for bus, mw in enumerate(by_bus)},
                **{f"lsmp {bus}": price / 8760 for bus, price in enumerate(lsmp)},
                **{f"out {x[0]}": lost_mw.sum() * k for x, k in zip(elements, state, strict=True)},
                f"edns {number}": lost_mw.sum() * len(hours) / 8760,
            }
            rows.append(
                {name: x * chance[state] * 8760 / len(hours) for name, x in figures.items()}
            )
    entries = 0.0
    for (state, number), lost in is_lost.items():
        per_h = 1.0 * is_lost[state, (number + 1) % len(hours)]
        for at, (_, p, repair_time_h) in enumerate(elements):
            other = (*state[:at], 1 - state[at], *state[at + 1 :])
            per_h += is_lost[other, number] / repair_time_h * (1 if state[at] else p / (1 - p))
        entries += (not lost) * per_h * chance[state] * 8760 / len(hours)
    return pd.DataFrame(rows).sum().to_dict() | {"lolf": entries}


def hours_of(**columns):
    table = pd.DataFrame({name.replace("__", ":"): values for name, values in columns.items()})
    return table.assign(hour=np.arange(len(table)) + 1)
