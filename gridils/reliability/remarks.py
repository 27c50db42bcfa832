"""What a reader of a reliability study should know beside its numbers."""

import math

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import counted, listed
from gridils.grid.columns import Table
from gridils.reliability.cells import Cells
from gridils.reliability.components import Components
from gridils.reliability.generation import Generation
from gridils.reliability.measures import Rule
from gridils.reliability.run import Ending
from gridils.reliability.tables import RULES, Tables
from gridils.reliability.tally import Tally
from gridils.reliability.year import Year
from gridils.security.unmonitored import deviation_warnings

_FEW_HITS = 10
HARMFUL_REPAIRS = (
    "Frequency and duration are left blank, as their estimate is negative. Load is lost that an "
    "outage would save: see the end of the table elements."
)


def input_remarks(
    net: pandapowerNet, year: Year, components: Components
) -> tuple[list[str], list[str]]:
    """Warnings and notes."""
    study, unused = year.study, {"settlement", *(["weather"] if len(year.hourly_units) else [])}
    warnings = [str(each) for each in (*study.cautions, *year.cautions) if each.topic not in unused]
    warnings += deviation_warnings(study.grid, study.settings.rules)
    warnings += study.before_remarks if study.settings.redispatch != "full" else ()
    if blank := components.without_data:
        warnings.append(
            f"Taken never to fail, for want of outage data: {counted(len(blank), 'element')} "
            f"({listed(blank)}). Give outage_rate_per_year and repair_time_h, or a rate of 0."
        )
    if unused_data := _with_unused_data(net):
        warnings.append(
            f"The outage data of {listed(unused_data)} are not used, as only units, branches and "
            "shunts fail by themselves. List such outages in --contingencies."
        )
    if untimed := without_rates(components):
        warnings.append(
            f"Frequency and duration are left blank, as {listed(untimed)} has a probability and no "
            "repair_time_h."
        )
    return [*warnings, *_energy_warnings(net, year)], [*components.events.notes, _year_note(year)]


def _with_unused_data(net: pandapowerNet) -> list[str]:
    return [
        f"{name}:{index}"
        for name in ("bus", "load", "switch")
        for table in [Table(net, name)]
        for index in table.frame.index[
            (table.numbers("outage_probability") > 0) | (table.numbers("outage_rate_per_year") > 0)
        ]
    ]


def without_rates(components: Components) -> list[str]:
    untimed = (each for each in components.each if math.isnan(each.repairs_per_year))
    return list(dict.fromkeys(one.id for each in untimed for one in each.members))


def _energy_warnings(net: pandapowerNet, year: Year) -> list[str]:
    study, warnings = year.widest, []
    units, loads = study.grid.units, study.grid.loads
    if len(stores := np.flatnonzero((units.table == "storage") & (study.max_p_mw > 0))):
        warnings.append(
            f"Hours are not chronological here, so storage never runs empty: "
            f"{listed(map(units.id, stores))} gives up to {study.max_p_mw[stores].sum():,.6g} MW "
            "in every hour, which understates the risk. Take it out of service for an upper bound."
        )
    if study.voluntary is not None:
        offered, table = study.voluntary_blocks(loads.in_service), Table(net, "load")
        columns = ("max_calls", "max_interruption_h", "max_curtail_mwh")
        limited = np.any([table.numbers(name) > 0 for name in columns], axis=0)
        if (mw := offered.by_load(offered.size_mw) * limited).any():
            warnings.append(
                "Hours are not chronological here, so limits on the number, length and energy of "
                f"calls are not held: {listed(map(loads.id, np.flatnonzero(mw)))} offers up to "
                f"{mw.sum():,.6g} MW in every hour. Compare them with the table contracts."
            )
    return warnings


def _year_note(year: Year) -> str:
    if not year.has_profile:
        return "There is no profile, so the net's own load holds for all 8,760 hours."
    hours = "hour" if year.clock.length_h == 1 else "hours"
    given = f"The profile has {year.clock.length_h:,g} {hours}"
    peak = f"and peaks at {year.load_mw.max():,.6g} MW"
    if year.repeats == 1:
        return f"{given}, which are the year, {peak}."
    return f"{given} {peak}. Each counts {year.repeats:.4g} times, to make a year of 8,760."


def run_warnings(cells: Cells, tally: Tally, ending: Ending, precision: float) -> list[str]:
    (eens, half_width), warnings = tally.headline("lost"), []
    if ending in ("time limit", "interrupted"):
        reached = f"± {100 * half_width / eens:,.3g} %" if eens > 0 else "no loss seen"
        how = "at its time limit" if ending == "time limit" else "by Ctrl-C"
        warnings.append(
            f"The run was stopped {how} after {counted(tally.draws, 'draw')}, with {reached} "
            f"where {100 * precision:g} % was asked. With --out, the same call goes on from there."
        )
    if tally.is_complete or tally.network_hits >= _FEW_HITS:
        return warnings
    hours = tally.unseen_probability * cells.year.length_h
    if hours * cells.year.load_mw.max() > max(half_width, 0.001 * eens) or eens <= 0:
        warnings.append(
            f"Only {tally.network_hits} of {counted(tally.draws, 'draw')} lost more than "
            "generation alone explains, so the sample says little of the network's part. A kind of "
            f"loss that was never drawn could take up to {hours:.2g} h a year; the draws favour "
            "outages of branches, so it is likely to be far less."
        )
    return warnings


def answer_warnings(
    cells: Cells, tally: Tally, tables: Tables, elements: pd.DataFrame, unsolved: pd.DataFrame
) -> list[str]:
    warnings = []
    for row in unsolved.itertuples():
        text = (
            f"For {row.time_h_per_year:,.4g} h a year (a probability of {row.probability:.2g}), "
            f"shed finds no solution, and {row.rule}: {row.eens_mwh_per_year:,.5g} MWh of the EENS."
        )
        if row.rule == RULES[Rule.BELOW_MINIMUMS]:
            text += " That stands for stopping some; --stop-units searches for the stops instead."
        elif row.rule == RULES[Rule.DC]:
            text += (
                " The AC limits are broken in those hours, and the true loss may be anything up to "
                f"their whole load, {row.load_mwh_per_year:,.0f} MWh."
            )
        warnings.append(text)
    hours = tables.total("unsolved")
    share = elements["unsolved_h_per_year"] / (hours or np.inf)
    causes = elements.assign(share=share)[share > 0.25 + 2 * elements["probability"]]
    if len(causes):
        named = (f"{x.trips} in {x.share:.0%}" for x in causes.nlargest(3, "share").itertuples())
        warnings[-1] += f" Of all the hours without a solution, these are out: {listed(named)}."
    if (unpriced := tables.total("unpriced")) > 0:
        warnings.append(
            f"{unpriced:,.5g} MWh a year of motors and wards is cut off. It has no penalty, so it "
            "is in neither the EENS nor the cost."
        )
    if (held := tables.total("at_minimums")) > 0.001 * tables.total("lost"):
        warnings.append(
            f"{held:,.5g} MWh of the EENS is shed only to keep units at their minimum outputs, "
            "since no unit is decommitted. If they could stop, set min_p_mw to 0 with --gens."
        )
    if (doubted := tables.total("doubted")) > 0:
        warnings.append(
            f"{doubted:,.5g} MWh of the EENS is from states in which other device positions, "
            "stops or feeders might do better than those that the search found."
        )
    if (audit := tally.audit)["missed"] > 0.5:
        warnings.append(
            f"The optimiser shed load, or found no solution, in {audit['missed']:.0f} of the "
            f"{audit['audited']:.0f} states that it checked among those that a power flow showed "
            "to need no shedding. Some of the EENS may be its local optima."
        )
    return warnings + _intact_warnings(cells)


def _intact_warnings(cells: Cells) -> list[str]:
    top = cells.year.level_count - 1
    rates = cells.solver.rates(cells.components.trip, top, is_short=False, audit=False)
    if rates is None or (lost_mw := rates[cells.measures.at("lost")]) < 1e-3:
        return []
    return [
        f"With nothing failed, {lost_mw:,.6g} MW is already lost at the peak, and that is counted. "
        "Run shed to see why."
    ]


def answer_notes(cells: Cells, tally: Tally, tables: Tables, generation: Generation) -> list[str]:
    notes, components, eens = [], cells.components, tables.total("lost")
    if (tied := tables.total("tied")) > 0.01 * eens:
        rule = "the solver picks among them"
        if cells.is_linear_dc:
            rule = "they share it in proportion as far as the network allows"
        notes.append(
            f"For {min(tied / eens, 1):.0%} of the EENS, loads of equal penalty at several buses "
            f"would do equally well; {rule}. "
            "Totals and prices do not depend on that, and distinct penalties settle it."
        )
    if (audit := tally.audit)["cleared"] > 0.5:
        notes.append(
            f"A power flow within every limit cleared {audit['cleared']:,.0f} states. The "
            f"optimiser solved {audit['audited']:,.0f} of them too, and disagreed on "
            f"{audit['missed']:.0f}."
        )
    if not cells.sweeps and len(cells.bin_h) < cells.year.level_count:
        notes.append(
            "By hour, the generation-only part is exact, and what the network adds is the mean of "
            f"one of {len(cells.bin_h)} bands of net load."
        )
    apart = [each for each in components.each if any(one.outage.units for one in each.members)]
    apart = [
        each
        for each in apart
        if each.kind == "event" or _follows_profile(cells, each.members[0].outage.units)
    ]
    if apart or generation.rounded:
        ways = (
            [f"leave out the outages of {listed((x.members[0].id for x in apart), 3)}"]
            if apart
            else []
        )
        ways += [f"round capacities to {generation.cell_mw:.2g} MW"] if generation.rounded else []
        notes.append(f"The generation-only figures {' and '.join(ways)}. The others do not.")
    if cells.year.study.settings.costs:
        notes.append("The cost includes generation, and the prices are LMPs.")
    return notes


def _follows_profile(cells: Cells, units: tuple[int, ...]) -> bool:
    return units[0] in cells.year.hourly_units
