"""What can still be used of a checkpoint that other versions wrote.

Its inputs are unknown, and its answers may have been corrected since. Power flows are cheap, so
each is solved again. Only solved sheddings are taken over: those whose power flow is the same,
and only if a sample of them is the same too.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridils.errors import counted
from gridils.screening.checkpoint import ADJUSTMENTS, POWER_FLOWS, Checkpoint, Records
from gridils.screening.costing import Cost
from gridils.screening.records import Outcome
from gridils.shedding.study import Settings, SheddingStudy

#: Solves the shedding of the outages at these positions.
SampleSolver = Callable[[list[int]], Mapping[int, Cost]]

# The dearest outages make the headline. The rest of the sample is spread over the ranking.
_DEAREST, _SPREAD = 3, 5
_FLOW_FIGURES = (
    "max_loading_percent",
    "min_vm_pu",
    "max_vm_pu",
    "cut_off_load_mw",
    "cut_off_generation_mw",
    "unsupplied_load_mw",
    "unmet_mw",
    "surplus_mw",
)
_FORMAT_1_SETTINGS = ("penalty", "load_scale", "model", "redispatch", "limit", "costs", "emergency")
_TOLERANCE = 1e-5
_SHED_TOLERANCE_MW = 1e-3
_SOURCE = "The checkpoint of another version"


class Resumed(NamedTuple):
    #: By position in the list of outages: those taken over, and those solved to check them.
    costs: Mapping[int, Cost]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class _OtherRunError(Exception):
    """Says why the records are not those of this run."""


def resume_earlier(
    checkpoint: Checkpoint,
    outcomes: Sequence[Outcome],
    study: SheddingStudy,
    solve: SampleSolver | None,
) -> Resumed:
    """`outcomes` are this run's own. `solve` is None if it sheds nothing."""
    if checkpoint.earlier_format is None:
        return Resumed({})
    solved: Mapping[int, Cost] = {}
    try:
        saved, changed = _costs_with_same_flow(checkpoint.earlier, outcomes)
        if saved:
            if solve is None:
                raise _OtherRunError("it holds sheddings, and this run has none")
            if checkpoint.earlier_format == 1 and _is_beyond_format_1(study):
                raise _OtherRunError("its sheddings leave out controls or options of this run")
            if not all(_fits_loads(cost, study) for cost in saved.values()):
                raise _OtherRunError("its penalties or limits on shedding differ")
            solved = solve(_sample(saved))
            if not all(_same_cost(saved[at], cost) for at, cost in solved.items()):
                raise _OtherRunError("a sample of its sheddings comes out differently")
    except _OtherRunError as error:
        note = (
            f"{_SOURCE} was not used, as {error}. It is kept as {checkpoint.keep_earlier().name}."
        )
        return Resumed(solved, notes=(f"{note} Every outage was computed afresh.",))

    note = f"{_SOURCE} was resumed. Every power flow was solved again."
    if changed:
        note += f" Nothing was taken over for {counted(changed, 'outage')} whose flow differs."
    warnings = []
    if unchecked := len(saved) - len(solved):
        warnings.append(
            f"{_SOURCE} gave the shedding of {counted(unchecked, 'outage')}, not solved again. "
            f"Their power flows agree with this run's, as do {len(solved)} other sheddings, the "
            "dearest among them. Run the command again to solve them all."
        )
    return Resumed({**saved, **solved}, (note,), tuple(warnings))


def _costs_with_same_flow(
    earlier: Records, outcomes: Sequence[Outcome]
) -> tuple[dict[int, Cost], int]:
    """The solved sheddings, by this run's positions, and how many power flows differ."""
    position = {outcome.id: at for at, outcome in enumerate(outcomes)}
    flows = earlier.get(POWER_FLOWS, {})
    try:
        if any(record["id"] not in position for record in flows.values()):
            raise _OtherRunError("its outages are not those of this list")
        same = {
            then: position[record["id"]]
            for then, record in flows.items()
            if _same_flow(record, outcomes[position[record["id"]]].to_dict())
        }
        costs = {
            same[then]: _cost(record)
            for stage, records in earlier.items()
            if stage not in (POWER_FLOWS, ADJUSTMENTS)
            for then, record in records.items()
            if then in same and record["status"] == "solved"
        }
    except (KeyError, TypeError, ValueError) as error:
        raise _OtherRunError("its records cannot be read") from error
    changed = len(flows) - len(same)
    if changed > len(same):
        raise _OtherRunError(f"{changed:,} of its {counted(len(flows), 'power flow')} differ")
    return costs, changed


def _is_beyond_format_1(study: SheddingStudy) -> bool:
    """What changes the shedding of a few outages, and no power flow, could pass the sample."""
    grid, settings = study.grid, study.settings
    released = Settings(**{name: getattr(settings, name) for name in _FORMAT_1_SETTINGS})
    return bool(
        replace(settings, devices=released.devices) != released
        or (len(grid.devices) and settings.devices != "locked")
        or grid.units.curves
        or grid.units.q_exponent.any()
        or grid.loads.vary_with_voltage
    )


def _cost(record: dict[str, Any]) -> Cost:
    cost = Cost.from_dict(record)
    loads = [(int(row), float(mw), float(per_h)) for row, mw, per_h in cost.loads]
    return cost._replace(loads=loads, cost_per_h=float(cost.cost_per_h))


def _same_flow(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Texts and row numbers are left out, as they may change where the answer does not."""

    def figures(record: Mapping[str, Any]) -> list[float]:
        violations = sorted((v["kind"], v["value"], v["limit"]) for v in record["violations"])
        own = [math.nan if record[name] is None else record[name] for name in _FLOW_FIGURES]
        return own + [figure for _, *pair in violations for figure in pair]

    same_verdict = all(then[name] == now[name] for name in ("status", "converged"))
    return same_verdict and _close(figures(then), figures(now))


def _fits_loads(cost: Cost, study: SheddingStudy) -> bool:
    """Whether each load may be shed as saved, and at the saved penalty."""
    shed_mw, penalty_per_h = np.zeros((2, len(study.max_shed_mw)))
    for row, load_mw, load_per_h in cost.loads:
        if not 0 <= row < len(shed_mw):
            return False
        shed_mw[row], penalty_per_h[row] = load_mw, load_per_h
    # A load that is cut off is shed whole, whatever its limit.
    cut_off = np.isclose(shed_mw, study.grid.loads.p_mw)
    too_much = (shed_mw > study.max_shed_mw + _SHED_TOLERANCE_MW) & ~cut_off
    too_little = shed_mw < study.min_shed_mw - _SHED_TOLERANCE_MW
    same_penalty = np.allclose(study.load_offers.cost_per_h(shed_mw), penalty_per_h, _TOLERANCE)
    return same_penalty and not (too_much | too_little).any()


def _sample(costs: Mapping[int, Cost]) -> list[int]:
    ranked = sorted(costs, key=lambda at: -costs[at].cost_per_h)
    dearest, rest = ranked[:_DEAREST], ranked[_DEAREST:]
    picks = np.linspace(0, len(rest) - 1, min(_SPREAD, len(rest))).round().astype(int)
    return dearest + [rest[pick] for pick in picks]


def _same_cost(then: Cost, now: Cost) -> bool:
    before, after = ({row: mw for row, mw, _ in cost.loads} for cost in (then, now))
    return (
        now.status == "solved"
        and _close(
            [then.cost_per_h, then.lsmp, then.unpriced_mw],
            [now.cost_per_h, now.lsmp, now.unpriced_mw],
        )
        and then.lsmp_node == now.lsmp_node
        and all(
            abs(before.get(row, 0) - after.get(row, 0)) <= _SHED_TOLERANCE_MW
            for row in before | after
        )
    )


def _close(then: Sequence[float], now: Sequence[float]) -> bool:
    return len(then) == len(now) and all(
        math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
        or (math.isnan(a) and math.isnan(b))
        for a, b in zip(then, now, strict=True)
    )
