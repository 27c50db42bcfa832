"""The rules for a state that has no solution: its study, with ever less asked of it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.grid.outage import Outage
from gridils.market.offers import Offers
from gridils.reliability.measures import Rule
from gridils.shedding.diagnosis import island_totals_mw
from gridils.shedding.study import SheddingCase, SheddingStudy


def relaxations(study: SheddingStudy, outage: Outage) -> Iterator[tuple[Rule, SheddingStudy]]:
    """The study first, then each rule in turn. One that would change nothing is left out."""
    yield Rule.AS_SHED, study
    eased, moves = study, study.grid.units.table != "dcline"
    if ((study.min_p_mw > 0) & moves).any():
        yield Rule.BELOW_MINIMUMS, (eased := below_minimums(study))
    has_negative_loads = bool((study.grid.loads.p_mw < 0).any())
    if has_negative_loads and ((share := _kept_share(eased.case(outage))) < 1).any():
        yield Rule.SPILLED, (eased := _with_negative_loads(eased, share))
    size_mw, pumps = np.maximum(study.grid.loads.p_mw, 0), (study.max_p_mw < 0) & moves
    if (study.max_shed_mw < size_mw).any() or study.feeders or pumps.any():
        most_mw = np.where(pumps, 0, study.max_p_mw)
        eased = replace(eased, max_shed_mw=size_mw, shed_cap_mw=np.inf, max_p_mw=most_mw)
        yield Rule.FIRM_LOAD, (eased := replace(eased, feeders=None))
    if study.settings.model == "ac":
        for _, lossless in relaxations(in_dc(study), outage):
            yield Rule.DC, lossless
    elif has_negative_loads:
        # Their surplus may be held back by a rating, and not by the edge of an island.
        yield Rule.SPILLED, _with_negative_loads(eased, 0.0)


def _kept_share(case: SheddingCase) -> Floats:
    """Of each negative load, so that no island has a surplus."""
    loads, surplus_mw = case.grid.loads, island_totals_mw(case)[1].clip(0)
    island, given_mw = case.topology.island[loads.node], (-loads.p_mw).clip(0)
    total_mw = np.bincount(island, given_mw)[island]
    spills = case.topology.load_on & (given_mw > 0)
    return (1 - surplus_mw[island] / np.where(spills, total_mw, np.inf)).clip(0, 1)


def _with_negative_loads(study: SheddingStudy, share: Floats | float) -> SheddingStudy:
    loads = study.grid.loads
    share = np.where(loads.p_mw < 0, share, 1.0)
    loads = replace(loads, p_mw=share * loads.p_mw, q_mvar=share * loads.q_mvar)
    return replace(study, grid=replace(study.grid, loads=loads))


def below_minimums(study: SheddingStudy) -> SheddingStudy:
    moves = study.grid.units.table != "dcline"
    return replace(study, min_p_mw=np.where(moves, study.min_p_mw.clip(max=0), study.min_p_mw))


def in_dc(study: SheddingStudy) -> SheddingStudy:
    if study.settings.model == "dc":
        return study
    settings = replace(study.settings, model="dc")
    q_offers = Offers.free(len(study.grid.units))
    return replace(study, settings=settings, q_offers=q_offers, by_blocks=False, vm_before_pu=None)
