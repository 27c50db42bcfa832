"""Solves the cells that weigh most again, from cold as `shed` does, and checks those answers."""

from gridils.findings import Check
from gridils.reliability.cells import Cell, Cells
from gridils.shedding.solve import solve_case

_COST_SHARE, _POWER_PU = 1e-5, 1e-6


def audit(cells: Cells, examples: list[Cell]) -> list[Check]:
    year, checks = cells.year, []
    for cell in examples:
        outage, level = cells.components.outage(cell.state), int(year.steps[0][cell.step])
        if cells.sweeps:
            assert year.scale is not None
            piece = max(cells.pieces(cell.state), key=lambda each: each.stop - each.start)
            level = (piece.start + piece.stop - 1) // 2
            shed_mw = piece.shed_mw + year.scale[level] * piece.growth_mw
            cost_per_h = year.study.load_offers.cost_per_h(shed_mw).sum()
        elif cells.is_linear_dc:
            rates = cells.solver.rates(outage, level, is_short=True, audit=False)
            cost_per_h = 0.0 if rates is None else rates[cells.measures.at("cost")]
        answer = solve_case(year.at(level).case(outage))
        checks += answer.checks
        if cells.is_linear_dc and answer.status == "solved":
            noise_per_h = _POWER_PU * year.study.grid.base_mva * cells.least_penalty_per_mwh
            error = abs(cost_per_h - answer.cost_per_h) / (
                answer.cost_per_h + noise_per_h / _COST_SHARE
            )
            checks.append(Check("cost against that of shed", float(error), _COST_SHARE, "share"))
    return checks
