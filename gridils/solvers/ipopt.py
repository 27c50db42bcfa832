"""Ipopt, from the CasADi wheel."""

from typing import Any, Literal

import casadi
import numpy as np

from gridils.arrays import Floats
from gridils.solvers.derivatives import ONE_AT_A_TIME, derivatives_of, parameter_vector
from gridils.solvers.program import SCALED_PRICE, Program, Solution

#: `rough` stops early, at a well-centred point from which `finish` goes on. `warm` starts from the
#: optimum of a nearby program. `careful` is slow, with Ipopt's safest settings.
Tuning = Literal["cold", "rough", "finish", "warm", "careful"]

_COMMON = {
    "print_level": 0,
    "sb": "yes",
    # A stray ipopt.opt in the working folder must not change an answer.
    "option_file_name": "",
    # Rounding keeps the dual error above 1e-8 where admittances are huge; the other two can be met.
    "tol": 1e-6,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-8,
    "acceptable_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    # Relaxed bounds would let shedding go negative, which a large penalty turns into real money.
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
}
_QUICK = {
    "max_iter": 200,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_CENTRED = {
    "mu_init": 10.0,
    "bound_mult_init_method": "mu-based",
    "bound_push": 0.1,
    "bound_frac": 0.3,
}
_ROUGH_BARRIER = 1e-3


def _warm(barrier: float, push: float) -> dict[str, Any]:
    """`push` is how far the start is moved off its bounds."""
    pushes = {f"warm_start_{part}bound_push": push for part in ("", "slack_", "mult_")}
    return {"warm_start_init_point": "yes", "mu_init": barrier, **pushes}


_TUNINGS: dict[Tuning, dict[str, Any]] = {
    "cold": _QUICK | _CENTRED,
    "rough": _QUICK
    | _CENTRED
    | {"mu_target": _ROUGH_BARRIER, "tol": 10.0, "dual_inf_tol": 10.0}
    | {"constr_viol_tol": 1e-2, "compl_inf_tol": 1e-2},
    "finish": _QUICK | _warm(_ROUGH_BARRIER, 1e-5),
    "warm": _QUICK | _warm(1e-9, 1e-9) | {"max_iter": 60},
    "careful": {"max_iter": 1000, "nlp_scaling_method": "gradient-based", "mumps_pivtol": 1e-4},
}
_STATUS: dict[str, Literal["optimal", "acceptable", "infeasible"]] = {
    "Solve_Succeeded": "optimal",
    "Solved_To_Acceptable_Level": "acceptable",
    "Infeasible_Problem_Detected": "infeasible",
}


def solve_ipopt(
    program: Program, tuning: Tuning, prices: tuple[Floats, Floats] | None = None
) -> Solution:
    """A local optimum from `program.start`. A warm start also takes row and bound `prices`."""
    with ONE_AT_A_TIME:
        return _solve(program, tuning, prices)


def _solve(program: Program, tuning: Tuning, prices: tuple[Floats, Floats] | None) -> Solution:
    built = derivatives_of(program)
    if tuning not in built.solvers:
        options = {
            **built.functions,
            "ipopt": _COMMON | _TUNINGS[tuning],
            "print_time": False,
            "show_eval_warnings": False,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            # This check only prints a warning when fixed variables leave no freedom.
            "inputs_check": False,
        }
        built.solvers[tuning] = casadi.nlpsol("program", "ipopt", built.problem, options)
    solver = built.solvers[tuning]

    scale = SCALED_PRICE / program.price_scale
    guess = {} if prices is None else {"lam_g0": -scale * prices[0], "lam_x0": -scale * prices[1]}
    found = solver(
        x0=program.start,
        p=parameter_vector(program, *program.scaled_costs()),
        lbx=program.lower,
        ubx=program.upper,
        lbg=program.row_lower,
        ubg=program.row_upper,
        **guess,
    )
    stats = solver.stats()
    message = stats["return_status"]
    if message in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
        # CasADi turns Ctrl-C into a status.
        raise KeyboardInterrupt
    x, row_value, row_multiplier, bound_multiplier = (
        np.array(found[name].nonzeros()) for name in ("x", "g", "lam_g", "lam_x")
    )
    return Solution(
        status=_STATUS.get(message, "failed"),
        solver="Ipopt",
        message=message,
        iterations=stats.get("iter_count", 0),
        x=x,
        row_value=row_value,
        row_price=-row_multiplier / scale,
        bound_price=-bound_multiplier / scale,
    )
