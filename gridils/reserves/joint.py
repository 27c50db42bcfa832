"""Clears energy and reserve together on the DC network (Wu, section 3.3.2).

The energy market is the program of `shed --model dc --costs`. The rational buyer is added to it,
with each award held within its plant's room and the network's limits under any call.
"""

from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem
from gridils.grid.columns import Table
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.market.penalties import misspelt_columns
from gridils.options.choices import FlowKind
from gridils.powerflow.dc import dc_matrix, dc_susceptance_pu
from gridils.powerflow.watched_limits import limits_near
from gridils.reserves.auction import add_rational_buyer, solve_auction
from gridils.reserves.bids import PRODUCTS, Bids
from gridils.reserves.delivery import spread_mw
from gridils.reserves.sites import Sites, find_sites
from gridils.shedding.compile import compile_study
from gridils.shedding.formulation import build_program, read_dispatch
from gridils.shedding.study import Dispatch, Settings, SheddingCase
from gridils.solvers.outer_approximation import IntegerOptimum
from gridils.solvers.program import Program

_NETWORK_LIMITS = ("flow_limit", "interface_limit", "angle_limit")
_BROKEN_PU = 1e-8


@dataclass(frozen=True)
class JointMarket:
    case: SheddingCase
    bids: Bids
    sites: Sites
    #: By node: a call meets more demand, in proportion to this.
    demand_mw: Floats
    cautions: tuple[Problem, ...]

    @property
    def site_node(self) -> Ints:
        return self.case.grid.buses.node[self.sites.bus]


@dataclass(frozen=True)
class JointClearing:
    #: The market's case, with any losses as demand and any ratings tightened.
    case: SheddingCase
    dispatch: Dispatch
    awarded_mw: Floats
    #: The awards of each site, summed.
    site_mw: Floats
    optimum: IntegerOptimum
    #: The limits under a call that had to be stated.
    stated: Mask

    def dispatched(self, grid: Grid) -> Grid:
        """With one slack in each island, since the market chooses every output."""
        units, loads, shed_mw = grid.units, grid.loads, self.dispatch.shed_mw
        is_slack = units.is_slack & np.isin(units.node, self.case.topology.reference)
        q_mvar = loads.q_mvar - shed_mw * loads.mvar_per_mw
        return replace(
            grid,
            units=replace(units, p_mw=self.dispatch.state.unit_p_mw, is_slack=is_slack),
            loads=replace(loads, p_mw=loads.p_mw - shed_mw, q_mvar=q_mvar),
            distributed_slack=False,
        )


def compile_market(net: pandapowerNet, bids: Bids, limit: FlowKind) -> JointMarket:
    """A load with a penalty bids that for its energy. The others must be served."""
    settings = Settings(model="dc", costs=True, limit="none" if limit == "none" else "mw")
    try:
        study = compile_study(net, settings)
    except InputError as error:
        raise InputError(*map(_for_energy, error.problems)) from error
    loads = Table(net, "load")
    bids_energy = ~np.isnan(loads.numbers("penalty_per_mwh"))
    study = replace(study, max_shed_mw=np.where(bids_energy, study.max_shed_mw, study.min_shed_mw))
    case = study.case(Outage())
    cautions = [each for each in study.cautions if each.topic not in ("penalty", "settlement")]
    demand_mw = (case.topology.demand_mva.real.clip(0) + 1e-30) * case.topology.live
    sites = find_sites(net, case.topology, bids)
    return JointMarket(case, bids, sites, demand_mw, (*cautions, *misspelt_columns(loads)))


def clear(
    market: JointMarket, case: SheddingCase, earlier: JointClearing | None = None
) -> JointClearing:
    """Few limits bind under a call, and each is a dense row, so they are stated once broken."""
    start = case.study.before
    program = build_program(
        case, limits_near(case.topology, start, "dc", case.settings.limit, -1), start
    )
    # A link's losses are those of its scheduled direction.
    links = case.grid.links
    sending = program.variables["unit_p"][links.sending[links.efficiency != 1]]
    program.upper[sending] = np.maximum(program.lower[sending], program.upper[sending].clip(max=0))
    held = _add_reserve(program, market, case)
    on_angles, on_sites, most = _limits_under_calls(program, market, case)
    stated = np.zeros(len(most), dtype=bool) if earlier is None else earlier.stated
    while True:
        whole = program.copy()
        rows = whole.add_constraints("call_limit", np.full(stated.sum(), -np.inf), most[stated])
        entries = sparse.coo_array(sparse.hstack([on_angles[stated], on_sites[stated]]))
        columns = np.r_[program.variables["va"], held]
        whole.add_linear(rows[entries.row], columns[entries.col], entries.data)
        awarded_mw, optimum = solve_auction(whole)
        x = optimum.solution.x
        used = on_angles @ x[program.variables["va"]] + on_sites @ x[held]
        if not (broken := ~stated & (used > most + _BROKEN_PU)).any():
            break
        stated = stated | broken
    site = market.sites.of_supplier[market.bids.supplier]
    site_mw = np.bincount(site, awarded_mw, len(market.sites)).astype(float)
    dispatch = read_dispatch(case, optimum.program, optimum.solution)
    return JointClearing(case, dispatch, awarded_mw, site_mw, optimum, stated)


def _for_energy(problem: Problem) -> Problem:
    place, mend = (text.replace("--costs", "--energy") for text in (problem.place, problem.mend))
    return replace(problem, place=place, mend=mend)


def _add_reserve(program: Program, market: JointMarket, case: SheddingCase) -> Ints:
    """The auction, within what the dispatch leaves. Returns each site's award, in per unit."""
    sites, bids, base_mva = market.sites, market.bids, case.grid.base_mva
    add_rational_buyer(program, bids, sites.limits(np.zeros(sites.ramp_mw.shape)))
    site_limit = program.constraints["site_limit"].reshape(len(sites), len(PRODUCTS))

    unit, product = np.nonzero(np.tile(sites.of_unit[:, None] >= 0, len(PRODUCTS)))
    reach = program.add_variables("reach", np.zeros(len(unit)), sites.ramp_mw[unit, product])
    program.add_linear(site_limit[sites.of_unit[unit], product], reach, -1.0)
    rows = program.add_constraints("headroom", np.full(len(unit), -np.inf), sites.max_p_mw[unit])
    program.add_linear(rows, reach, 1.0)
    program.add_linear(rows, program.variables["unit_p"][unit], base_mva)
    load = np.flatnonzero((sites.of_load >= 0) & case.topology.load_on)
    shed = program.variables["shed"][load]
    program.add_linear(site_limit[sites.of_load[load], -1], shed, base_mva)

    held = program.add_variables("held", np.full(len(sites), -np.inf), np.inf)
    rows = program.add_constraints("held", np.zeros(len(sites)), 0.0)
    program.add_linear(rows, held, -base_mva)
    program.add_linear(rows[sites.of_supplier[bids.supplier]], program.variables["award"], 1.0)
    return held


def _limits_under_calls(
    program: Program, market: JointMarket, case: SheddingCase
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Each side of each network limit: its slopes by the angles and by the awards, and its bound.

    The worst call for a limit is of just those sites that load it, so only they have a slope.
    """
    topology, size = case.topology, len(case.grid.nodes)
    rows = np.concatenate([program.constraints.get(name, np.arange(0)) for name in _NETWORK_LIMITS])
    slopes = program.linear_matrix().tocsr()[rows][:, program.variables["va"]]
    on_angles = sparse.csr_array(sparse.vstack([slopes, -slopes]))
    called = [np.arange(size) == node for node in market.site_node]
    injected = np.column_stack(
        [one - spread_mw(topology, market.demand_mw, one * 1.0) for one in called]
    )
    angles_rad = np.zeros(injected.shape)
    if len(free := np.setdiff1d(np.flatnonzero(topology.live), topology.reference)):
        matrix = dc_matrix(case.grid, dc_susceptance_pu(topology))[free][:, free]
        angles_rad[free] = splu(matrix.tocsc()).solve(injected[free])
    on_sites = on_angles @ angles_rad
    most = np.r_[program.row_upper[rows], -program.row_lower[rows]]
    return on_angles, np.where(on_sites > 1e-9, on_sites, 0.0), most
