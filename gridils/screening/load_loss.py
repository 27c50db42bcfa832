"""The load that is cut off with an outage, apart from what is shed to hold the limits."""

import math
from collections.abc import Sequence

from gridils.arrays import Mask
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage
from gridils.screening.costing import Cost
from gridils.screening.records import Outcome
from gridils.screening.sequences import Adjustment, Sequel
from gridils.security.contingency import Contingency


class LoadLoss:
    """Consequential and non-consequential MW. Load that was dead before is in neither."""

    def __init__(self, grid: Grid, adjustments: Sequence[Adjustment] = ()) -> None:
        self._grid, self._adjustments = grid, adjustments
        self._intact = apply_outage(grid, Outage())
        self._was_dead = grid.loads.in_service & ~self._intact.load_on
        self._firsts: dict[int, tuple[float, dict[int, float]]] = {}

    def of(self, contingency: Contingency, found: Outcome, cost: Cost) -> tuple[float, float]:
        if cost.status == "solved":
            if not (cost.loads or cost.unpriced_mw):
                return 0.0, 0.0
            earlier = self._first(contingency)[1] if isinstance(contingency, Sequel) else {}
            return self.of_shedding(contingency.outage, cost, earlier)
        cut_off_mw = math.nan if found.status == "failed" else found.unsupplied_load_mw
        if isinstance(contingency, Sequel):
            cut_off_mw += self._first(contingency)[0]
        return cut_off_mw, cost.shed_mw

    def of_shedding(
        self, outage: Outage, cost: Cost, earlier_mw: dict[int, float] | None = None
    ) -> tuple[float, float]:
        """`earlier_mw` is what loads had shed before they were cut off, by row."""
        cut_off_mw, connected = self._cut_off(outage)
        if cost.status != "solved":
            return cut_off_mw, cost.shed_mw
        early_mw = sum(mw for row, mw in (earlier_mw or {}).items() if not connected[row])
        shed_mw = sum(mw for row, mw, _ in cost.loads if connected[row])
        return cut_off_mw - early_mw, float(shed_mw + early_mw)

    def _cut_off(self, outage: Outage) -> tuple[float, Mask]:
        """The MW that lose every source, with motors and wards, and the loads that keep one."""
        after = apply_outage(self._grid, outage)
        grid, was_live = after.grid, self._intact.live
        lost = ~after.load_on & ~self._was_dead
        dark = was_live[grid.nodes.origins(len(was_live))] & ~after.live
        fixed_mw = grid.nodes.fixed_demand_mva.real[dark].sum()
        return float(grid.loads.p_mw[lost].clip(min=0).sum() + fixed_mw), after.load_on

    def _first(self, sequel: Sequel) -> tuple[float, dict[int, float]]:
        if sequel.first not in self._firsts:
            cut_off_mw, connected = self._cut_off(sequel.earlier)
            loads = self._adjustments[sequel.first].cost.loads
            shed_mw = {row: mw for row, mw, _ in loads if connected[row]}
            self._firsts[sequel.first] = cut_off_mw, shed_mw
        return self._firsts[sequel.first]
