"""The DC program of `shed`, kept in HiGHS so that a state or an hour changes only bounds.

Every solve starts from one basis, so that no answer depends on the order of work. Two rules choose
among equal answers. Prices are those of a little more demand at every bus, which at a kink is the
next MW's. Loads of equal penalty are shed so that the largest share of any is least.
"""

from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.reliability.measures import Measures
from gridils.reliability.rates import add_dc_prices, add_limits, add_ties, add_worth, shedding_rates
from gridils.shedding.attempt import near_before
from gridils.shedding.formulation import build_program
from gridils.shedding.study import SheddingCase, SheddingStudy
from gridils.solvers.highs import load_highs, run_simplex
from gridils.solvers.program import Program

_PERTURBATION_PU = 1e-7
# Of the penalty: what evening out the shares is worth.
_EVEN_SHARE = 1e-6
# In typical prices.
_ZERO_PRICE = 1e-9
_TIGHT_PU = 1e-7
# Of all the programs that are kept.
_MOST_ENTRIES = 500_000
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_NETWORK_ROWS = {"flow": "flow_limit", "angle": "angle_limit", "interface": "interface_limit"}


class Vertex(NamedTuple):
    """An optimum. Prices are per MWh, or per hour and unit of the limit."""

    shed_mw: Floats
    price: Floats
    #: What a MW more of each load would save through letting more be shed.
    relief_per_mwh: Floats
    #: Of the limits that `LinearShedding` states: those of the network, then the units' outputs.
    limit_price: Floats
    at_upper: Mask
    tight: Mask
    #: Whether a lossy DC link runs backwards, for which the program's losses do not hold.
    reverses: bool
    #: What a MW of supply saves at each node, where that has been told apart from `price`.
    saving: Floats | None = None


@dataclass
class _Loaded:
    highs: Any
    program: Program


def is_linear(study: SheddingStudy) -> bool:
    """Whether `shed` would solve a linear program, in which all shedding has a price."""
    offers, sheds = study.load_offers, study.grid.loads.p_mw > 0
    return (
        not (study.settings.costs or study.feeders or study.voluntary)
        and not offers.quadratic_per_mw2h[sheds].any()
        and bool((offers.price_per_mwh[sheds] > 0).all())
    )


class LinearShedding:
    def __init__(self, widest: SheddingStudy, measures: Measures) -> None:
        """`widest` has the DC model, and every load that ever draws."""
        self._study, self._measures, grid = widest, measures, widest.grid
        intact = widest.case(Outage())
        self._watched, self._base_mva = near_before(intact), grid.base_mva
        self._demand_mw = grid.sum_at_nodes(grid.loads.node, grid.loads.p_mw)
        self._size_mw = np.minimum(widest.shed_cap_mw, np.maximum(grid.loads.p_mw, 0))
        prices, self._class, count = np.unique(
            widest.load_offers.price_per_mwh, return_inverse=True, return_counts=True
        )
        self._class_price, self._evened = prices, (count[self._class] > 1) & (self._size_mw > 0)
        self._loaded: OrderedDict[bytes, _Loaded] = OrderedDict()
        self._basis = None

        first = self._load(intact.topology)
        program, branch = first.program, np.nonzero(self._watched.ends)[1]
        self._columns = np.arange(len(program.lower), dtype=np.int32)
        self._scale = 1e3 / program.price_scale
        rows = (branch, np.flatnonzero(self._watched.angles), np.arange(len(grid.interfaces)))
        none = np.zeros(0, dtype=np.int64)
        self._rows = np.concatenate(
            [program.constraints.get(n, none) for n in _NETWORK_ROWS.values()]
        )
        stated = [*zip(_NETWORK_ROWS, rows, strict=True), ("output", np.arange(len(grid.units)))]
        self._places = np.concatenate([measures.limit_at(kind, at, 0) for kind, at in stated])  # type: ignore[arg-type]
        self._per_pu = np.concatenate(
            [np.full(len(at), np.degrees(1) if k == "angle" else grid.base_mva) for k, at in stated]
        )
        self._is_rating = np.arange(len(self._places)) < len(branch)
        self.solve(intact)
        basis = first.highs.getBasis()
        self._basis = basis if basis.valid else None

    def holds_without_load(self) -> bool:
        """Whether no output and no flow meet every limit once the loads are off."""
        case = self._study.case(Outage())
        program, links = self._load(case.topology).program, case.grid.links
        lower, upper = self._bounds(program, case, 0.0)
        # Those are the columns that stand for the loads.
        rest = (
            program.linear_matrix()[:, program.variables["demand"]]
            @ lower[program.variables["demand"]]
        )
        lower[program.variables["demand"]] = upper[program.variables["demand"]] = 0
        gaps = np.r_[lower, -upper, program.row_lower - rest, rest - program.row_upper]
        lossless = (links.efficiency == 1).all()
        return bool(lossless and (gaps < 1e-10).all() and not case.grid.branches.shift_rad.any())

    def solve(
        self,
        case: SheddingCase,
        scale: float = 1.0,
        again: bool = False,
        perturbation_pu: Floats | float = _PERTURBATION_PU,
    ) -> Vertex | None:
        """With the loads times `scale`; None without a solution.

        `again` goes on from the last solve, which must have been of this case.
        """
        loaded = self._load(case.topology)
        highs, program, columns = loaded.highs, loaded.program, loaded.program.variables
        if not again:
            highs.clearSolver()
            if self._basis is not None:
                highs.setBasis(self._basis)
        lower, upper = self._bounds(program, case, scale)
        perturbed = np.zeros(len(lower))
        perturbed[columns["demand"]] = perturbation_pu
        shed, evened = columns["shed"], self._evened
        # So high that it holds no load back, and leaves the prices as they are.
        largest = (upper[shed][evened] / self._size_mw[evened]).max(initial=0) * self._size_mw.sum()
        perturbed_lower, perturbed_upper = lower + perturbed, upper + perturbed
        perturbed_lower[columns["even"]] = perturbed_upper[columns["even"]] = 2 * largest + 1
        dual = primal = self._run(highs, perturbed_lower, perturbed_upper)
        row_price = None if dual is None else self._prices(dual.row_dual)
        if row_price is None or row_price.any():
            if (primal := self._run(highs, lower, upper)) is None:
                return None
            if row_price is None:
                dual, row_price = primal, self._prices(primal.row_dual)
        x, bound_price = np.array(primal.col_value), self._prices(dual.col_dual)
        flow = np.array(primal.row_value)[self._rows]
        room = np.minimum(
            flow - program.row_lower[self._rows], program.row_upper[self._rows] - flow
        )
        output_price = bound_price[columns["unit_p"]] * case.topology.unit_on
        limit_price = np.r_[row_price[self._rows], output_price]
        relief = np.where(case.topology.load_on, bound_price[shed].clip(max=0), bound_price[shed])
        links = case.grid.links
        return Vertex(
            shed_mw=x[shed].clip(lower[shed], upper[shed]) * self._base_mva,
            price=row_price[program.constraints["p_balance"]] / self._base_mva,
            relief_per_mwh=-relief / self._base_mva,
            limit_price=np.abs(limit_price) / self._per_pu,
            at_upper=(limit_price < 0) | self._is_rating,
            tight=room < _TIGHT_PU,
            reverses=bool(
                ((x[columns["unit_p"][links.sending]] > _TIGHT_PU) & (links.efficiency != 1)).any()
            ),
        )

    def with_savings(self, case: SheddingCase, vertex: Vertex, scale: float = 1.0) -> Vertex:
        """At a kink, a MW of supply or of a limit saves less than the next MW of load costs.

        The last solve must have been of this case.
        """
        if not (vertex.shed_mw @ case.topology.load_on and vertex.price.any()):
            return vertex
        eased = self.solve(
            case, scale, again=True, perturbation_pu=-_PERTURBATION_PU * (vertex.price > 0)
        )
        if eased is None:
            return vertex
        return vertex._replace(
            saving=eased.price, limit_price=eased.limit_price, at_upper=eased.at_upper
        )

    def rates(self, case: SheddingCase, vertex: Vertex) -> Floats:
        measures, shed_mw = self._measures, vertex.shed_mw
        rates = shedding_rates(measures, case, shed_mw)
        add_dc_prices(measures, rates, case, shed_mw, vertex.price)
        add_ties(measures, rates, case, shed_mw, vertex.price)
        price, count = vertex.limit_price, len(vertex.tight)
        binding: Ints = np.flatnonzero(price)
        # A limit that is reached and has no price may take over that of another.
        shared = (vertex.tight & (price[:count] == 0)).any() and price[:count].any()
        at = (self._places + vertex.at_upper)[binding]
        add_limits(measures, rates, at, price[binding], (binding < count) & shared)
        saving = vertex.price if vertex.saving is None else vertex.saving
        add_worth(measures, rates, case, shed_mw, vertex.price - saving)
        return rates

    def _prices(self, duals: list[float]) -> Floats:
        found = np.array(duals)
        return np.where(np.abs(found) > 1e3 * _ZERO_PRICE, found, 0.0) / self._scale

    def _run(self, highs: Any, lower: Floats, upper: Floats) -> Any:  # noqa: ANN401
        highs.changeColsBounds(len(lower), self._columns, lower, upper)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kObjectiveBound:
            return None
        solved = highs.getModelStatus() == _OPTIMAL or run_simplex(highs) == _OPTIMAL
        return highs.getSolution() if solved else None

    def _bounds(self, program: Program, case: SheddingCase, scale: float) -> tuple[Floats, Floats]:
        lower, upper, columns = program.lower.copy(), program.upper.copy(), program.variables
        topology, loads = case.topology, case.grid.loads
        demand_mw = np.bincount(loads.node, loads.p_mw, len(topology.live)) * scale
        more_mw = demand_mw - self._demand_mw
        reach = np.where(topology.live, np.inf, 0.0)
        reach[topology.reference] = 0
        for name, low, high in (
            ("unit_p", case.min_p_mw, case.max_p_mw),
            ("shed", case.min_shed_mw * scale, case.max_shed_mw * scale),
            ("demand", more_mw, more_mw),
            ("va", -reach, reach),
        ):
            lower[columns[name]], upper[columns[name]] = low / self._base_mva, high / self._base_mva
        return lower, upper

    def _load(self, topology: Topology) -> _Loaded:
        links_on = topology.unit_on[topology.grid.links.sending]
        parts = topology.circuit_share, topology.live, topology.shunt_pu, links_on
        key = b"".join(part.tobytes() for part in parts)
        if key not in self._loaded:
            program = self._program(replace(topology, grid=self._study.grid))
            highs = load_highs(program, 1e3 / program.price_scale)
            highs.setOptionValue("presolve", "off")
            # Devex weights cost nothing to start, which suits a few steps from a given basis.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
            # No solution costs more than shedding everything, which spares a long proof.
            most_per_h = self._study.load_offers.cost_per_h(
                self._study.grid.loads.p_mw.clip(0)
            ).sum()
            most_per_h += self._class_price.sum() * self._size_mw.sum()
            highs.setOptionValue("objective_bound", 1e3 / program.price_scale * 2 * most_per_h + 1)
            self._loaded[key] = _Loaded(highs, program)
            if len(self._loaded) > np.clip(_MOST_ENTRIES // len(program.entry_value), 2, 200):
                self._loaded.popitem(last=False)
        self._loaded.move_to_end(key)
        return self._loaded[key]

    def _program(self, topology: Topology) -> Program:
        study = self._study
        program = build_program(
            study.case_on(topology, study.max_p_mw), self._watched, study.before
        )
        opened = program.constraints["angle_limit"][
            topology.circuit_share[self._watched.angles] == 0
        ]
        program.row_lower[opened], program.row_upper[opened] = -np.inf, np.inf
        balance = program.constraints["p_balance"]
        program.add_linear(
            balance, program.add_variables("demand", np.zeros(len(balance)), 0), -1.0
        )

        level = program.add_variables("even", np.zeros(len(self._class_price)), np.inf)
        program.cost[level] = _EVEN_SHARE * self._class_price * self._base_mva
        loads = np.flatnonzero(self._evened)
        rows = program.add_constraints("even", np.full(len(loads), -np.inf), 0.0)
        program.add_linear(rows, program.variables["shed"][loads], topology.load_on[loads] * 1.0)
        program.add_linear(
            rows, level[self._class[loads]], -self._size_mw[loads] / self._size_mw.sum()
        )
        return program
