"""Picks the pairs of outages that deserve a power flow of their own.

The effects of the two single outages, from their own power flows, are added. DC outage factors
then add what each tripped branch would have carried because of the other outage. This is an
estimate: `benchmarks/n2_filter.py` measures how many insecure pairs it misses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.compiled import kernel
from gridils.powerflow.flows import branch_flows, limited_as
from gridils.powerflow.outage_factors import OutageFactors
from gridils.powerflow.solution import Solution
from gridils.screening.screener import Screener
from gridils.security.contingency import Contingency
from gridils.security.pairs import Pairs

# Estimated changes are enlarged by these shares before they meet the limits.
_FLOW_SAFETY = 0.25
_OTHER_SAFETY = 1.0
# Branches that hand more than this share of their flow to each other are too close to superpose.
_MOST_COUPLING = 0.1
# Two outages may use up a unit's reactive reserve if each takes more than this share of it.
_MATERIAL_RESERVE_SHARE = 0.1
_LEAST_RESERVE_PU = 0.01
_BLOCK_BYTES = 100e6


class _Effects(NamedTuple):
    """What some single outages do, one in each row."""

    #: The branch that trips; -1 for a unit.
    branch: Ints
    #: The change at each end of one circuit of each branch.
    flow_mva: Complexes
    #: The change of each angle, voltage and output.
    other: Floats
    factors: Floats
    #: The share that it takes of each unit's reactive reserve: downwards, then upwards.
    reserve_taken: Floats


def why_unusable(screener: Screener) -> str:
    """Why the filter cannot be used; empty if it can."""
    if len(screener.grid.devices) and screener.rules.moves_devices:
        # A tap that hides each single outage may run out of range under both.
        return "cannot foresee how taps and shunts move; it works with --devices locked"
    if any(watch.limit.kind == "interface" for watch in screener.judge.monitor.watches):
        return "does not estimate the flows across interfaces"
    return ""


def filter_pairs(screener: Screener, pairs: Pairs) -> Pairs:
    """The pairs that may be insecure. `filtered_out` of the result counts the rest.

    Always kept: pairs that split the grid, pairs of two units or of two circuits of one branch,
    pairs that meet at a bus, and pairs with a slack, a DC link, a three-winding transformer or an
    outage that is insecure by itself, and pairs that together use up a unit's reactive reserve.
    """
    return Pairs(screener.grid, pairs.singles, _kept(screener, pairs.singles))


def _kept(screener: Screener, singles: tuple[Contingency, ...]) -> Iterator[Mask]:
    grid, base, monitor = screener.grid, screener.flow.base, screener.judge.monitor
    others = [watch for watch in monitor.watches if watch is not monitor.flows]
    try:
        factors = OutageFactors(base.topology)
    except RuntimeError:
        # Reactances that cancel leave no DC model to judge by.
        yield from (np.ones(len(singles), dtype=bool) for _ in singles)
        return
    plain = np.flatnonzero([_is_plain(screener, single) for single in singles])
    count, flow_mva = len(grid.branches), _flows_mva(screener, base)
    most_mva = monitor.flows.thresholds[1].reshape(2, -1) / np.maximum(grid.branches.circuits, 1)
    room = np.hstack([np.empty((2, 0)), *(watch.thresholds - watch.before for watch in others)])
    size = max(int(_BLOCK_BYTES / (40 * count + 8 * room.shape[1] + 16 * len(grid.units))), 1)
    blocks = [plain[at : at + size] for at in range(0, len(plain), size)]

    def effects(block: Ints) -> _Effects:
        outages = [singles[at].outage for at in block]
        branch = np.array([(*outage.branches, -1)[0] for outage in outages])
        shares = np.zeros((len(block), count))
        if (branch >= 0).any():
            shares[branch >= 0] = factors.of(branch[branch >= 0])
        flows = np.empty((len(block), 2, count), dtype=complex)
        other = np.empty((len(block), room.shape[1]))
        taken = np.empty((len(block), 2 * len(grid.units)))
        for at, solution in enumerate(map(screener.flow.solve, outages)):
            flows[at] = _flows_mva(screener, solution) - flow_mva
            other[at] = np.concatenate([[], *(w.read(solution) - w.before for w in others)])
            taken[at] = _reserve_taken(base, solution).ravel()
        return _Effects(branch, flows, other, shares, taken)

    done = 0
    for number, block in enumerate(blocks):
        first, strip = effects(block), np.ones((len(block), len(singles)), dtype=bool)
        for later in blocks[number:]:
            second = first if later is block else effects(later)
            keep = _touching(screener, singles, block, later)
            _mark_risky_pairs(first, second, flow_mva, most_mva, room, grid.branches.circuits, keep)
            strip[:, later] = keep
        for at, row in zip(block, strip, strict=True):
            yield from (np.ones(len(singles), dtype=bool) for _ in range(done, at))
            yield row
            done = at + 1
    yield from (np.ones(len(singles), dtype=bool) for _ in range(done, len(singles)))


def _is_plain(screener: Screener, single: Contingency) -> bool:
    """Whether it is one secure branch or unit, whose effects can be superposed."""
    outage, units = single.outage, screener.grid.units
    references = screener.flow.base.topology.reference
    return (
        len(outage.branches) + len(outage.units) == 1
        and not any(units.is_slack[row] or units.node[row] in references for row in outage.units)
        and screener.screen(single).status == "secure"
    )


def _flows_mva(screener: Screener, solution: Solution) -> Complexes:
    """The flow of one circuit at each end, scaled to the quantity that is limited."""
    topology, limit = solution.topology, screener.rules.limit
    flows = branch_flows(topology, solution.state, screener.rules.model, limit)
    power_mva = np.where(
        limited_as(screener.grid.branches, limit, "mw"), flows.power_mva.real, flows.power_mva
    )
    circuits = np.maximum(topology.circuit_share * screener.grid.branches.circuits, 1)
    return np.asarray(flows.measure_mva * np.exp(1j * np.angle(power_mva)) / circuits, complex)


def _reserve_taken(base: Solution, solution: Solution) -> Floats:
    """Shape (2, units). A unit that trips takes all of its own."""
    grid, before_mvar = base.topology.grid, base.unit_q_mvar
    if base.rules.model == "dc" or not base.rules.q_limits:
        return np.zeros((2, len(grid.units)))
    limits_mvar = grid.units.q_limits_mvar(base.state.unit_p_mw, base.state.vm_pu)
    reserve_mvar = np.abs(limits_mvar - before_mvar).clip(min=_LEAST_RESERVE_PU * grid.base_mva)
    taken: Floats = (solution.unit_q_mvar - before_mvar) * [[-1], [1]] / reserve_mvar
    taken[:, list(solution.topology.outage.units)] = 1
    return taken


def _touching(screener: Screener, singles: tuple[Contingency, ...], *blocks: Ints) -> Mask:
    """The pairs of two units, those that share a node, and those that make a cut."""
    grid, sides = screener.grid, []
    for block in blocks:
        found = [
            (
                *grid.branches.node[:, outage.branches[0]],
                screener.flow.cut_labels[outage.branches[0]],
            )
            if outage.branches
            else (*[grid.units.node[outage.units[0]]] * 2, -1)
            for outage in (singles[at].outage for at in block)
        ]
        sides.append(np.array(found).T)
    one, other = sides[0][:, :, None], sides[1][:, None, :]
    return (one == other).any(axis=0) | (one[0] == other[1]) | (one[1] == other[0])


@kernel
def _growth(before: complex, extra: complex) -> float:
    """Voltage drops and losses grow with the square of the flow that is diverted."""
    return max(abs(before + extra) / (abs(before) + 1e-9), 1.0) ** 2


@kernel
def _mark_risky_pairs(
    first: _Effects,
    second: _Effects,
    flow: Complexes,
    most: Floats,
    room: Floats,
    circuits: Ints,
    keep: Mask,
) -> None:
    """Add to `keep` the pairs whose estimate passes a limit."""
    for i in range(len(first.branch)):
        for j in range(len(second.branch)):
            if keep[i, j]:
                continue
            a, b = first.branch[i], second.branch[j]
            # What each branch would carry because of the other outage, had it not tripped.
            on_a = second.flow_mva[j, 0, a] if a >= 0 else 0j
            on_b = first.flow_mva[i, 0, b] if b >= 0 else 0j
            to_a = second.factors[j, a] if a >= 0 else 0.0
            to_b = first.factors[i, b] if b >= 0 else 0.0
            if not abs(to_a * to_b) < _MOST_COUPLING:
                keep[i, j] = True
                continue
            extra_a = (on_a + to_a * on_b) / (1 - to_a * to_b)
            extra_b = on_b + to_b * extra_a

            risky = False
            for row in range(flow.shape[1]):
                if row in (a, b) and circuits[row] == 1:
                    continue
                moved = first.factors[i, row] * extra_a + second.factors[j, row] * extra_b
                for end in range(2):
                    one, other = first.flow_mva[i, end, row], second.flow_mva[j, end, row]
                    after = flow[end, row] + one + other + (-moved if end else moved)
                    doubt = abs(one.real) + abs(one.imag) + abs(other.real) + abs(other.imag)
                    doubt += abs(moved.real) + abs(moved.imag)
                    left = most[end, row] - _FLOW_SAFETY * doubt
                    risky |= left < 0 or after.real**2 + after.imag**2 > left * left
                if risky:
                    break

            grow_a = _growth(flow[0, a], extra_a) if a >= 0 else 1.0
            grow_b = _growth(flow[0, b], extra_b) if b >= 0 else 1.0
            grow_a, grow_b = grow_a * (1 + _OTHER_SAFETY), grow_b * (1 + _OTHER_SAFETY)
            for at in range(0 if risky else room.shape[1]):
                by_a, by_b = grow_a * first.other[i, at], grow_b * second.other[j, at]
                risky |= min(by_a, 0.0) + min(by_b, 0.0) < room[0, at]
                risky |= max(by_a, 0.0) + max(by_b, 0.0) > room[1, at]
            # Voltages give way once a reserve is used up, which neither outage need show alone.
            for at in range(0 if risky else first.reserve_taken.shape[1]):
                by_a, by_b = first.reserve_taken[i, at], second.reserve_taken[j, at]
                risky |= min(by_a, by_b) > _MATERIAL_RESERVE_SHARE and by_a + by_b > 1
            keep[i, j] = risky
