"""Whether a study tries the bus-block solver before Ipopt."""

from dataclasses import replace

from gridils.options.choices import Solver
from gridils.shedding.study import SheddingStudy

# In nodes solved from cold. Ipopt is through less than the first before the kernels are loaded
# from disk, and less than the second long before they are compiled.
_WORTH_LOADING, _WORTH_COMPILING = 100, 1000
_WARM_SHARE = 0.1


def with_solver(study: SheddingStudy, solver: Solver, solves: int = 1) -> SheddingStudy:
    """Decided once for about so many `solves`, so that every worker does the same."""
    work = len(study.grid.nodes) * (1 + _WARM_SHARE * (solves - 1))
    if solver == "ipopt" or study.settings.model == "dc" or work < _WORTH_LOADING:
        return replace(study, by_blocks=False)
    from gridils.solvers.interior import method

    return replace(study, by_blocks=method.can_run(compiling=work >= _WORTH_COMPILING))
