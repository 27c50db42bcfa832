"""Optimal load shedding as the peers state it."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
from measure import run_matpower

PENALTY_PER_MWH = 1000.0


def largest_unit(net: pp.pandapowerNet) -> int:
    """The largest `gen` that is not the slack, since `runopp` cannot lose that."""
    return int(net.gen.max_p_mw[net.gen.in_service & ~net.gen.slack].idxmax())


def sheddable(net: pp.pandapowerNet, load_scale: float) -> pp.pandapowerNet:
    """A copy for `runopp`: controllable loads that earn the penalty, and free generation."""
    net = copy.deepcopy(net)
    load = net.load
    load[["p_mw", "q_mvar"]] *= load_scale
    load["controllable"] = load.p_mw > 0
    load["min_p_mw"], load["max_p_mw"] = 0.0, load.p_mw
    load["min_q_mvar"], load["max_q_mvar"] = np.minimum(load.q_mvar, 0), np.maximum(load.q_mvar, 0)
    net.ext_grid["controllable"] = True
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_costs(net, load.index[load.controllable], "load", -PENALTY_PER_MWH)
    return net


def runopp_shed_mw(net: pp.pandapowerNet) -> float:
    """The MW that `runopp` sheds in a `sheddable` net; NaN if it fails."""
    try:
        pp.runopp(net)
    except (pp.OPFNotConverged, UserWarning, ValueError, IndexError):
        return np.nan
    return float((net.load.p_mw - net.res_load.p_mw).sum())


def matpower_shed(case: Path, unit_row: int, load_scale: float) -> tuple[float, float, bool]:
    """CPU seconds, MW shed and success of `runopf` with dispatchable loads, on its quicker core."""
    seconds, shed_mw, success = run_matpower(f"""
        define_constants; addpath('{case.parent}'); mpc = loadcase('{case.stem}');
        loads = mpc.bus(:, PD) >= 0; mpc.bus(loads, [PD QD]) *= {load_scale};
        mpc.gen({unit_row + 1}, GEN_STATUS) = 0; mpc.gencost(:, COST:end) = 0;
        mpc = load2disp(mpc, '', [], {PENALTY_PER_MWH});
        options = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1);
        runopf('case9', options);
        started = cputime; r = runopf(mpc, options); seconds = cputime - started;
        shed = r.gen(:, PG) - r.gen(:, PMIN);
        printf('RESULT %f %f %d\\n', seconds, sum(shed(isload(r.gen))), r.success);
    """)
    return float(seconds), float(shed_mw), success == "1"
