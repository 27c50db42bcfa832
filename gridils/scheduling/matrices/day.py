"""One scenario's program in HiGHS, with flow limits and rare rows added as they are broken."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridils.arrays import Floats, Ints, Mask
from gridils.scheduling.matrices import formulation
from gridils.scheduling.matrices.ac_rows import add_ac_limits, by_node_hour
from gridils.scheduling.matrices.hourly_program import ABSENT, HourlyProgram, entries, values_of
from gridils.scheduling.matrices.simplex import BASIC, read_basis, set_basis, solve_linear
from gridils.scheduling.matrices.tightening import add_capacity, add_trajectories
from gridils.scheduling.model import rules
from gridils.scheduling.model.case import DayDispatch, Scenario, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.dc_network import HourlyDcNetwork
from gridils.solvers.deadline import Deadline
from gridils.solvers.mixed_integer import (
    IntegerSearch,
    add_rows,
    load_matrix,
    search_integers,
    set_bounds,
)

_Rows = tuple[sparse.csr_array, Floats, Floats]
_BROKEN, _NO_PRICE = 1e-6, 1e-9
_TIE_PRICE = 1e-3


@dataclass(frozen=True)
class WarmStart:
    """What one solve of a scenario hands to the next, on whichever worker that runs.

    A key of zero or more is a row of the program, and -1 - n is flow limit n.
    """

    keys: Ints
    column_status: NDArray[np.int8]
    row_status: NDArray[np.int8]


class Day:
    """With a `commitment` (on, start, stop) it is a dispatch; without, a unit commitment.

    HiGHS is given only the columns that can move. `switched` adds the binaries of loads and
    storage; without them the program is a relaxation until `fix` is called. With `linking_duals`,
    the rows that link hours are priced, not enforced: a relaxation whose hours are independent.
    """

    def __init__(
        self,
        case: ScheduleCase,
        scenario: Scenario,
        commitment: Floats | None,
        warm_start: WarmStart | None = None,
        switched: bool = False,
        linking_duals: Floats | None = None,
    ) -> None:
        self.case, self.scenario = case, scenario
        self.dc = HourlyDcNetwork(case.network, scenario.circuits_up)
        self.program = program = HourlyProgram()
        formulation.add_commitment(program, case)
        injections = formulation.add_operation(program, case, scenario)
        self._drawn_mw = rules.drawn_mw(case, scenario).ravel()
        fed = [
            entries(nodes[:, None] * case.hours + np.arange(case.hours), terms)
            for nodes, terms in injections
        ]
        node_hour, column, value = (np.concatenate(part) for part in zip(*fed, strict=True))
        island_mw = np.bincount(self.dc.island, self._drawn_mw).astype(float)
        balance = program.add_constraints("balance", island_mw, island_mw)
        program.add_linear(balance[self.dc.island[node_hour]], column, value)
        if commitment is None:
            formulation.add_commitment_rules(program, case)
            add_trajectories(program, case, scenario)
            add_capacity(program, case, scenario, self.dc.references % case.hours)
        if switched:
            formulation.add_switches(program, case)
        if case.ac is not None:
            outputs = [terms for _, terms in (*injections[:3], *injections[-2:])]
            add_ac_limits(program, case, (node_hour, column, value), self._drawn_mw, outputs)
        self._matrix = program.linear_matrix().tocsr()
        self._injection = sparse.csr_array(
            (value, (node_hour, column)), shape=(self.dc.node_hours, len(program.cost))
        )
        self._unloaded_flow_mw = self.dc.flows_mw(-self._drawn_mw)
        self._lazy = self._named_rows(formulation.LAZY)
        self._ceilings = self._named_rows(formulation.CEILINGS if commitment is not None else ())
        if linking_duals is not None:
            self._charge(linking_duals)
        if commitment is not None:
            self._fix_commitment(commitment.ravel())
        self._load(warm_start)

    def _named_rows(self, names: tuple[str, ...]) -> Mask:
        marked = np.zeros(len(self.program.row_lower), dtype=bool)
        for name in names:
            marked[self.program.constraints[name]] = True
        return marked

    def _charge(self, linking_duals: Floats) -> None:
        program, rows = self.program, np.flatnonzero(self._named_rows(formulation.LINKING))
        side = np.where(linking_duals > 0, program.row_lower[rows], program.row_upper[rows])
        linking_duals = np.where(np.isfinite(side), linking_duals, 0)
        program.cost -= self._matrix[rows].T @ linking_duals
        program.constant_cost += float(linking_duals @ np.where(linking_duals != 0, side, 0))
        program.row_lower[rows], program.row_upper[rows], self._lazy[rows] = -np.inf, np.inf, True

    def linking_duals(self) -> Floats:
        """The prices of the rows that link hours."""
        return self._row_price[self._named_rows(formulation.LINKING)]

    def hourly_costs(self) -> Floats:
        """The cost, split by the hour of each variable."""
        program, hours = self.program, self.case.hours
        hour = formulation.column_hours(program, self.case)
        return np.bincount(hour, program.cost * self.x, hours) + program.constant_cost / hours

    def _fix_commitment(self, commitment: Floats) -> None:
        program, count = self.program, len(commitment)
        self.free_bounds = program.lower.copy(), program.upper.copy()
        program.lower[:count] = program.upper[:count] = commitment
        ceilings = self._matrix[np.flatnonzero(self._ceilings)]
        self._capped, self._caps = ceilings[:, count:].indices + count, -ceilings[:, :count]
        program.upper[self._capped] = np.maximum(self._caps @ commitment, 0)

    def _load(self, warm_start: WarmStart | None) -> None:
        program = self.program
        moving = program.lower < program.upper
        warm = warm_start is not None and len(warm_start.column_status) == len(moving)
        if warm_start is not None and warm:
            moving |= warm_start.column_status == BASIC
        # HiGHS does not look at the rows of a program with no column.
        moving[0] |= not moving.any()
        self._moving, self._held = np.flatnonzero(moving), np.where(moving, 0, program.lower)
        reach = abs(self._matrix) @ moving
        level = self._matrix @ self._held
        unmet = np.maximum(program.row_lower - level, level - program.row_upper) > _BROKEN
        usual = np.flatnonzero(((reach > 0) | unmet) & ~self._lazy & ~self._ceilings)
        self.highs = load_matrix(
            program.cost[moving],
            (program.lower[moving], program.upper[moving]),
            sparse.csr_array((0, len(self._moving))),
            (np.zeros(0), np.zeros(0)),
            program.constant_cost + float(program.cost @ self._held),
        )
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        # Load that shifts for nothing leaves many ties, which a lighter perturbation ends sooner.
        self.highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.2)
        self._keys = np.zeros(0, dtype=np.int64)
        self._factors = sparse.csr_array((0, self.dc.node_hours))
        self._add(usual if warm_start is None else np.union1d(usual, warm_start.keys))
        if warm_start is not None and warm:
            row_status = np.full(len(self._keys), BASIC, dtype=np.int8)
            _, new, old = np.intersect1d(self._keys, warm_start.keys, return_indices=True)
            row_status[new] = warm_start.row_status[old]
            set_basis(self.highs, warm_start.column_status[moving], row_status)

    def _flow_rows(self, limits: Ints) -> tuple[sparse.csr_array, _Rows]:
        """The shift factors of these limits, and their rows."""
        lodf_rows = self.dc.lodf_rows(limits)
        factors, unloaded_mw = self.dc.factors(lodf_rows), lodf_rows @ self._unloaded_flow_mw
        low_mw, high_mw = self.dc.bounds_mw(limits)
        return factors, (factors @ self._injection, low_mw - unloaded_mw, high_mw - unloaded_mw)

    def every_row(self, within_mw: float) -> _Rows:
        """Over all columns, with the flow limits met so far and those that near to binding."""
        flows_mw = self.dc.flows_mw(self._injected_mw())
        low_mw, high_mw = self.dc.bounds_mw(np.arange(len(flows_mw)))
        near = (np.minimum(flows_mw - low_mw, high_mw - flows_mw) < within_mw) & (
            self.dc.circuits > 0
        )
        limits = np.union1d(np.flatnonzero(near), -1 - self._keys[self._keys < 0])
        parts = [(self._matrix, self.program.row_lower, self.program.row_upper)]
        parts += [self._flow_rows(limits)[1]] if len(limits) else []
        matrices, lower, upper = zip(*parts, strict=True)
        return sparse.vstack(matrices, format="csr"), np.concatenate(lower), np.concatenate(upper)

    def _add(self, keys: Ints) -> None:
        program, rows, limits = self.program, keys[keys >= 0], -1 - keys[keys < 0]
        parts = [(self._matrix[rows], program.row_lower[rows], program.row_upper[rows])]
        if len(limits):
            factors, flow_rows = self._flow_rows(limits)
            parts.append(flow_rows)
            self._factors = sparse.vstack([self._factors, factors], format="csr")
        for matrix, lower, upper in parts:
            level = matrix @ self._held
            add_rows(self.highs, matrix[:, self._moving], lower - level, upper - level)
        self._keys = np.r_[self._keys, rows, -1 - limits]

    def take(self, moved: Floats, waive: tuple[str, ...] = ()) -> bool:
        """Keep a solution, and add the rows that it breaks. True if there are none."""
        program, self.x = self.program, self._held.copy()
        self.x[self._moving] = moved
        level = self._matrix @ self.x
        broken = np.maximum(program.row_lower - level, level - program.row_upper) > _BROKEN
        limits = self.dc.overloads(self.dc.flows_mw(self._injected_mw()))
        keys = np.r_[np.flatnonzero(broken & self._lazy & ~self._named_rows(waive)), -1 - limits]
        keys = np.setdiff1d(keys, self._keys)
        if len(keys):
            self._add(keys)
        return not len(keys)

    def _injected_mw(self) -> Floats:
        return self._injection @ self.x - self._drawn_mw

    def solve(self, waive: tuple[str, ...] = ()) -> bool:
        """Solve the linear program without the lazy rows named. False if it is infeasible."""
        while solve_linear(self.highs):
            solution = self.highs.getSolution()
            if self.take(np.array(solution.col_value), waive):
                self.cost: float = self.highs.getObjectiveValue()
                self._read_prices(np.array(solution.row_dual))
                return True
        return False

    def state_ramps(self) -> None:
        """Each row that is found broken restarts a search, and ramps often are."""
        ramps = np.flatnonzero(self._named_rows(("ramp_up", "ramp_down")))
        self._add(np.setdiff1d(ramps, self._keys))

    def positions(self, columns: Ints) -> Ints:
        """Where HiGHS holds those of the columns that can move."""
        return np.searchsorted(self._moving, columns[np.isin(columns, self._moving)])

    def moving_hours(self) -> Ints:
        """The hour of each column that HiGHS holds."""
        return formulation.column_hours(self.program, self.case)[self._moving]

    def _read_prices(self, duals: Floats) -> None:
        self._row_price = np.zeros(len(self.program.row_lower))
        self._row_price[self._keys[self._keys >= 0]] = duals[self._keys >= 0]
        self._limit_price = duals[self._keys < 0]
        congestion = self._factors.T @ self._limit_price
        balance = self._row_price[self.program.constraints["balance"]]
        per_period = balance[self.dc.island] + congestion
        if self.case.ac is not None:
            per_period += by_node_hour(self.case).T @ self._ac_duals()
        self.lmp = per_period.reshape(-1, self.case.hours) / self.case.period_h
        self.reduced_cost: Floats = (
            self.program.cost - self._matrix.T @ self._row_price - self._injection.T @ congestion
        )

    def _ac_duals(self) -> Floats:
        return self._row_price[self.program.constraints.get("ac_limit", [])]

    def break_ties(self) -> None:
        """Among equal dispatches, makes the next `solve` keep one that small changes also keep."""
        cost, columns = (
            self.program.cost[self._moving],
            np.arange(len(self._moving), dtype=np.int32),
        )
        noise = np.random.default_rng(0).random(len(self.program.cost))[self._moving]
        self.highs.changeColsCost(len(cost), columns, cost + _TIE_PRICE * noise)
        self.solve()
        self.highs.changeColsCost(len(cost), columns, cost)

    def slope(self) -> Floats:
        """A subgradient of the cost with respect to the fixed commitment."""
        worth = np.minimum(self.reduced_cost[self._capped], 0)
        return self.reduced_cost[: self._caps.shape[1]] + self._caps.T @ worth

    def search(
        self, gap: float, deadline: Deadline, most_nodes: int | None = None
    ) -> IntegerSearch:
        """Solve with the binaries whole. `x` then holds the solution."""
        integers = self.positions(np.concatenate(self.program.binaries))
        self.highs.setOptionValue("presolve", "choose")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", -1)
        self.state_ramps()
        start = None
        while True:
            found = search_integers(
                self.highs, integers, gap, deadline, start=start, most_nodes=most_nodes
            )
            if found.status != "found" or self.take(found.x):
                return found
            start = found.x[integers].round()

    def _restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Set the bounds of those of the columns that can move."""
        at = np.minimum(np.searchsorted(self._moving, columns), len(self._moving) - 1)
        moves = (columns != ABSENT) & (self._moving[at] == columns)
        set_bounds(self.highs, at[moves], lower[moves] * 1.0, upper[moves] * 1.0)

    def fix(self, switches: ScheduleSwitches) -> None:
        """Hold the states of loads and the modes of storage."""
        loads, stores, variables = self.case.loads, self.case.stores, self.program.variables
        timed, moded = loads.has_states, stores.has_modes
        self._restrict(
            variables["response"][timed],
            np.where(switches.curtailed, loads.min_curtail_mw, -loads.max_shift_in_mw)[timed],
            (switches.curtailed * loads.max_curtail_mw)[timed],
        )
        timed = self.case.interruptions.has_states
        called = variables["called"][:, timed]
        most_mw = values_of(self.program.upper, called) * switches.interrupted[timed]
        self._restrict(called, 0 * most_mw, most_mw)
        for name, mode, least_mw, most_mw in (
            ("charge", switches.charging, stores.min_charge_mw, stores.max_charge_mw),
            ("discharge", switches.discharging, stores.min_discharge_mw, stores.max_discharge_mw),
        ):
            ends = ((mode * end_mw[:, None])[moded] for end_mw in (least_mw, most_mw))
            self._restrict(variables[name][moded], *ends)

    def value(self, name: str) -> Floats:
        return values_of(self.x, self.program.variables[name])

    def switches(self) -> ScheduleSwitches:
        """Those of the last `search`."""
        charging, discharging = self.value("mode") > 0.5
        curtailed, interrupted = (self.value(name) > 0.5 for name in ("curtailed", "interrupted"))
        return ScheduleSwitches(curtailed, charging, discharging, interrupted)

    def warm_start(self) -> WarmStart:
        columns = np.zeros(len(self._held), dtype=np.int8)
        columns[self._moving], rows = read_basis(self.highs)
        return WarmStart(self._keys, columns, rows)

    def dispatch(self, switches: ScheduleSwitches) -> DayDispatch:
        """The solution of the last `solve`, which followed `fix(switches)`."""
        case, dc, value = self.case, self.dc, self.value
        injected_mw, hourly = self._injected_mw(), (-1, case.hours)
        running = value("commitment")[0] * self.scenario.unit_up
        activity_mw = abs(self._injection) @ np.abs(self.x) + np.abs(self._drawn_mw)
        idle = (np.bincount(dc.island, activity_mw) < _BROKEN)[dc.island]
        reserve_price = np.zeros(case.reserves.required_mw.shape)
        requirement = self.program.constraints["reserve_requirement"]
        reserve_price[case.reserves.required_mw > 0] = self._row_price[requirement] / case.period_h
        # A store without modes is lossless, so only its net output has a meaning.
        both_mw = np.minimum(value("charge"), value("discharge"))
        binds = np.abs(self._limit_price) > _NO_PRICE
        return DayDispatch(
            cost=self.cost,
            switches=switches,
            unit_mw=running * case.units.min_mw[:, None] + value("block").sum(axis=0),
            overgeneration_mw=value("overgeneration"),
            unit_reserve_mw=value("unit_reserve"),
            unit_reserve_down_mw=value("unit_reserve_down"),
            plant_mw=value("plant"),
            charge_mw=value("charge") - both_mw,
            discharge_mw=value("discharge") - both_mw,
            stored_mwh=value("stored"),
            store_reserve_mw=value("store_reserve"),
            response_mw=value("response"),
            called_mw=value("called").sum(axis=0),
            shed_mw=value("shed").sum(axis=0),
            link_mw=value("link"),
            imbalance_mw=value("lack") - value("excess"),
            reserve_shortfall_mw=value("reserve_shortfall"),
            angle_rad=dc.angles_rad(injected_mw).reshape(hourly),
            flow_mw=(dc.flows_mw(injected_mw) * dc.circuits).reshape(hourly),
            lmp=np.where(idle.reshape(hourly), np.nan, self.lmp),
            reserve_price=reserve_price,
            limits=(-1 - self._keys[self._keys < 0])[binds],
            limit_price=self._limit_price[binds] / case.period_h,
            ac_excess_mw=np.zeros(0) if case.ac is None else value("ac_excess"),
            ac_price=np.maximum(-self._ac_duals(), 0) / case.period_h,
        )
