"""A *cell* is what is solved at once: a state in one step of the year, or in the whole year.

Its record holds what a year spent in it would come to.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.reliability.components import Components, OutageState
from gridils.reliability.generation import Generation
from gridils.reliability.hour import HourSolver
from gridils.reliability.linear import is_linear
from gridils.reliability.measures import EMPTY, Measures, Record
from gridils.reliability.sweep import Piece, can_sweep, sweep
from gridils.reliability.year import Year
from gridils.security.probabilities import HOURS_PER_YEAR

#: The rows of the block `by_hour`. Each holds changes from one bin of levels to the next. MW and
#: cost are lines in the load's factor, with a row for the constant and one for the slope.
HOUR_ROWS = ("lolp", "mw", "mw_slope", "cost", "cost_slope")
# Less than this, in per unit, is the solver's noise.
_LOSS_PU = {"dc": 1e-7, "ac": 1e-5}
_AUDIT_ONE_IN = 20


class Cell(NamedTuple):
    state: OutageState
    #: Zero where states are swept.
    step: int


@dataclass(frozen=True)
class Cells:
    year: Year
    components: Components
    #: The control variate.
    generation: Generation
    #: Whether a cell is a state's whole year.
    sweeps: bool

    @classmethod
    def of(cls, year: Year, components: Components, generation: Generation) -> "Cells":
        plain = cls(year, components, generation, False)
        outages = [components.trip, *(each.members[0].outage for each in components.each)]
        if (
            year.level_count == 1
            or year.study.settings.model != "dc"
            or not is_linear(year.widest)
            or any(outage.events for outage in outages)
        ):
            return plain
        return replace(plain, sweeps=can_sweep(year, plain.solver.linear))

    def __getstate__(self) -> dict[str, Any]:
        """A worker starts its own solvers."""
        return {name: value for name, value in vars(self).items() if name != "solver"}

    @cached_property
    def solver(self) -> HourSolver:
        return HourSolver(self.year, self.measures)

    @cached_property
    def bin(self) -> Ints:
        """Of each level. A sample is too thin for single hours, so it is pooled by band."""
        return np.arange(self.year.level_count) if self.sweeps else self.year.band

    @cached_property
    def bin_h(self) -> Floats:
        return np.bincount(self.bin, self.year.level_h).astype(float)

    @cached_property
    def measures(self) -> Measures:
        return Measures(self.year.study.grid, len(self.components), len(self.bin_h))

    @cached_property
    def step_share(self) -> Floats:
        return np.ones(1) if self.sweeps else self.year.steps[2]

    @cached_property
    def least_penalty_per_mwh(self) -> float:
        """The price that the control puts on a shortage, hour by hour."""
        study = self.year.widest
        prices = study.load_offers.price_per_mwh[study.max_shed_mw > 0]
        return float(prices.min()) if len(prices) else 0.0

    @property
    def is_linear_dc(self) -> bool:
        """Whether a cell takes a warm linear program or two, and not a whole optimisation."""
        return self.year.study.settings.model == "dc" and self.solver.is_linear

    def record(self, cell: Cell) -> Record:
        totals, changes = self._whole_year(cell.state) if self.sweeps else self._one_step(cell)
        if totals is None:
            return EMPTY
        measures, width = self.measures, self.measures.bin_count + 1
        for name, of in (("element_lost", "lost"), ("element_unsolved", "unsolved")):
            np.add.at(totals[measures[name]], list(cell.state), totals[measures.at(of)])
        index, value = [np.flatnonzero(totals)], []
        value.append(totals[index[0]])
        rows = measures.at("by_hour") + width * np.arange(len(HOUR_ROWS))
        for start, stop, amounts in changes:
            index += [rows + start, rows + stop]
            value += [amounts, -amounts]
        return Record(np.concatenate(index).astype(np.int32), np.concatenate(value))

    def pieces(self, state: OutageState) -> list[Piece]:
        assert self.year.scale is not None
        case = self.year.widest.case(self.components.outage(state))
        return sweep(self.solver.linear, case, self.year.scale)

    def _is_lost(self, rates: Floats | None) -> Mask:
        if rates is None:
            return np.zeros(len(self.measures.amounts), dtype=bool)
        study = self.year.study
        return rates[self.measures.amounts] > _LOSS_PU[study.settings.model] * study.grid.base_mva

    def _one_step(self, cell: Cell) -> tuple[Floats | None, list[tuple[int, int, Floats]]]:
        year, measures, state = self.year, self.measures, cell.state
        level, before = int(year.steps[0][cell.step]), int(year.steps[1][cell.step])
        outage, short_mw = self.components.outage(state), self.generation.short_mw(state, level)
        audit = zlib.crc32(repr(tuple(cell)).encode()) % _AUDIT_ONE_IN == 0
        rates = self.solver.rates(outage, level, bool(short_mw), audit)
        if rates is None and not short_mw:
            return None, []
        rates = measures.zeros() if rates is None else rates
        lost = was_lost = self._is_lost(rates)
        was_short = bool(self.generation.short_mw(state, before))
        if lost.any() and before != level:
            was_lost = self._is_lost(self.solver.rates(outage, before, was_short, False))
        exits_per_h = self.components.net_repairs_per_year(state) / HOURS_PER_YEAR
        rates[measures.hours] = lost
        rates[measures.entries] = lost * (exits_per_h + ~was_lost / year.clock.period_h)
        if short_mw:
            rates[measures["short"]], rates[measures["short_hours"]] = short_mw, 1
            rates[measures["short_entries"]] = exits_per_h + (not was_short) / year.clock.period_h
        more_mw, at = rates[measures.at("lost")] - short_mw, self.bin[level]
        more_per_h = rates[measures.at("cost")] - short_mw * self.least_penalty_per_mwh
        by_hour = np.array([int(lost[0]) - bool(short_mw), more_mw, 0, more_per_h, 0])
        return rates * year.length_h, [(at, at + 1, by_hour * year.length_h / self.bin_h[at])]

    def _whole_year(
        self, state: OutageState
    ) -> tuple[Floats | None, list[tuple[int, int, Floats]]]:
        year, measures, linear, factor = (
            self.year,
            self.measures,
            self.solver.linear,
            self.year.scale,
        )
        assert factor is not None
        case = year.widest.case(self.components.outage(state))
        if not (pieces := sweep(linear, case, factor)):
            return None, []
        totals, changes, offers = measures.zeros(), [], case.study.load_offers
        # Each piece, and last the levels outside them all, has one answer to what is lost.
        part = np.full(len(factor), len(pieces))
        lost = np.zeros((len(pieces) + 1, len(measures.amounts)))
        for number, (start, stop, shed_mw, growth_mw, vertex) in enumerate(pieces):
            hours = year.level_h[start:stop].sum()
            mean = year.level_h[start:stop] @ factor[start:stop] / hours
            if stop - start == 1 and year.has_ties:
                vertex = linear.with_savings(case, vertex, mean)
            rates = linear.rates(
                case, vertex._replace(shed_mw=(shed_mw + mean * growth_mw).clip(0))
            )
            rates[measures.hours] = lost[number] = self._is_lost(rates)
            totals += hours * rates
            part[start:stop], span = number, factor[stop - 1] - mean
            last_per_h = offers.cost_per_h(shed_mw + factor[stop - 1] * growth_mw).sum()
            cost_per_h = rates[measures.at("cost")]
            slope = (last_per_h - cost_per_h) / span if span > 1e-9 else 0.0
            line = lost[number, 0], shed_mw.sum(), growth_mw.sum(), cost_per_h - slope * mean, slope
            changes.append((start, stop, np.array(line)))

        (level, before, share), count = year.steps, len(lost)
        moves = np.bincount(part[before] * count + part[level], share, count**2).reshape(count, -1)
        exits_per_h = self.components.net_repairs_per_year(state) / HOURS_PER_YEAR
        rises = ((moves.T @ (1 - lost)) * lost).sum(axis=0) * year.periods_per_year
        totals[measures.entries] = totals[measures.hours] * exits_per_h + rises

        short_mw = self.generation.short_mw(state, slice(None))
        if short_mw[-1]:
            start = int(np.argmax(short_mw > 0))
            hours = year.level_h[start:].sum()
            rises = share[(before < start) & (level >= start)].sum() * year.periods_per_year
            totals[measures["short"]] = short_mw @ year.level_h
            totals[measures["short_hours"]] = hours
            totals[measures["short_entries"]] = hours * exits_per_h + rises
            line_mw = np.array([short_mw[-1] - year.load_mw[-1], year.load_mw[-1]])
            changes.append(
                (start, len(factor), -np.r_[1, line_mw, line_mw * self.least_penalty_per_mwh])
            )
        return totals, changes
