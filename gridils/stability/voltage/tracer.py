"""Where each curve starts: at the shared power flow, or below it if that has no solution."""

from gridils.arrays import Complexes
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.solver import Solver
from gridils.stability.voltage.continuation import Continuation, Curve, NoMarginError
from gridils.stability.voltage.growth import Growth, MarginRule, grown_grid
from gridils.stability.voltage.loading import Loading, Origin
from gridils.stability.voltage.path import LoadingPath

#: Shares of the load to take off, in turn, when the power flow has no solution as it stands.
_RELIEFS = (0.002, 0.005, 0.01, 0.02, 0.035, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8)


class Tracer:
    """Traces any number of directions from `flow.solve(outage, corrected)`."""

    def __init__(
        self, flow: PowerFlow, outage: Outage, rule: MarginRule, corrected: Grid | None = None
    ) -> None:
        self._flow, self._outage, self._corrected = flow, outage, corrected
        self.start = flow.solve(outage, corrected)
        self._layout = layout = flow.layout_of(self.start.topology)
        self._solver, self.row_of = Solver(layout), layout.row_of
        self.growth = Growth(self.start, rule)
        self._origin = Origin(layout, self.start) if self.start.converged else None

    @property
    def base(self) -> Solution | None:
        """The solution at no growth: `start`, or else one that a curve has passed through."""
        return self._origin.solution if self._origin else None

    def path(self, growth_mva: Complexes) -> LoadingPath:
        """`growth_mva` is what each load gains for one unit of loading."""
        supply_mva = self.growth.supply_mva(growth_mva)
        origin = self._origin or self._relieved(growth_mva, supply_mva)
        return LoadingPath(Loading(origin, growth_mva, supply_mva), self._solver)

    def trace(self, growth_mva: Complexes) -> Curve:
        """If there is no solution at no growth, the curve starts below it and may end below it."""
        path = self.path(growth_mva)
        curve = Continuation(path).curve()
        if self._origin is not None or curve.loading <= 0:
            return curve
        path.restore([point for point in curve.points if point.loading <= 0][-1])
        self._origin = Origin(self._layout, path.solution())
        return self.trace(growth_mva)

    def _relieved(self, growth_mva: Complexes, supply_mva: Complexes) -> Origin:
        # A QV curve's growth is purely reactive.
        size_mva = growth_mva.real.sum() or growth_mva.imag.sum()
        flow, whole_load = self._flow, self.growth.load_mw / size_mva
        for loading in (-share * whole_load for share in _RELIEFS):
            grid = grown_grid(
                self._corrected or flow.grid, loading * growth_mva, loading * supply_mva
            )
            if (solution := flow.solve(self._outage, grid)).converged:
                return Origin(self._layout, solution, loading)
        raise NoMarginError(
            "no power flow was found, even with the load moved back along the direction "
            f"of growth by up to {_RELIEFS[-1]:.0%} of the total",
            "infeasible",
        )
