"""`cct` against ANDES's classical model on bus39: one trajectory, and the speed of a search."""

import measure  # isort: skip

from functools import partial
from pathlib import Path

import andes
import numpy as np
import pandas as pd

import gridils
from gridils.grid.compile import compile_grid
from gridils.stability.swing.clearing import find_clearing
from gridils.stability.swing.energy import Frame
from gridils.stability.swing.faults import parse_fault
from gridils.stability.swing.machines import compile_machines
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import SwingSystem, flow_before_fault

FOLDER = Path(__file__).parents[1] / "networks" / "bus39"
FAULT_BUS, FAR_BUS, HORIZON_S = 16, 17, 3.0
TRIP = f"branch@{FAULT_BUS}-{FAR_BUS}"
# ANDES needs a moment at rest before the fault.
START_S = 0.1


def prepared(clearing_s: float, step_s: float, fault_pu: float) -> andes.System:
    """Its fault needs some reactance; below about 1e-6 pu it does not converge."""
    system = andes.load(str(FOLDER / "case.m"), setup=False, no_output=True, default_config=True)
    data = pd.read_csv(FOLDER / "gens.csv", index_col="bus")
    for table in (system.PV, system.Slack):
        for unit, bus, kv in zip(table.idx.v, table.bus.v, table.Vn.v, strict=True):
            own = data.loc[bus]
            machine = {
                "Sn": own["sn_mva"],
                "M": 2 * own["inertia_s"],
                "xd1": own["xd_transient_pu"],
            }
            system.add("GENCLS", {"bus": bus, "gen": unit, "Vn": kv, "fn": 60, "D": 0, **machine})
    ends = zip(system.Line.idx.v, system.Line.bus1.v, system.Line.bus2.v, strict=True)
    line = next(name for name, *buses in ends if set(buses) == {FAULT_BUS, FAR_BUS})
    end_s = START_S + clearing_s
    system.add("Fault", {"bus": FAULT_BUS, "tf": START_S, "tc": end_s, "xf": fault_pu})
    system.add("Toggle", {"model": "Line", "dev": line, "t": end_s})
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.no_tqdm, config.ddelta_limit = (
        START_S + HORIZON_S,
        step_s,
        1,
        360,
    )
    return system


def angles_degree(system: andes.System) -> pd.DataFrame:
    """From the centre of inertia, by bus and by time since the fault."""
    machines, record = system.GENCLS, system.dae.ts
    angle = np.degrees(record.x[:, machines.delta.a])
    centre = angle @ machines.M.v / machines.M.v.sum()
    return pd.DataFrame(angle - centre[:, None], record.t - START_S, machines.bus.v)


def trajectory(simulation: Simulation, clearing_s: float = 0.12) -> None:
    legs, grid = simulation.run(clearing_s), simulation.system.grid
    time_s = np.concatenate([leg.time_s for leg in legs])
    ours = np.degrees(
        Frame(legs[-1].stage).relative(np.concatenate([leg.angle_rad for leg in legs]))
    )
    buses, rows = [int(grid.bus_name(bus)) for bus in grid.units.bus], []
    for fault_pu in (1e-4, 1e-5, 3e-6):
        system = prepared(clearing_s, 0.004, fault_pu)
        system.TDS.run()
        peer = angles_degree(system)
        theirs = np.transpose([np.interp(time_s, peer.index, peer[bus]) for bus in buses])
        rows.append(
            [f"{fault_pu:.0e}", f"{np.abs(ours).max():.1f}", f"{np.abs(theirs - ours).max():.3f}"]
        )
    header = ["ANDES's fault reactance (pu)", "Largest angle (degrees)"]
    measure.print_table([*header, "Largest difference (degrees)"], rows)


def bisect(low_s: float = 0.0, high_s: float = 0.512) -> tuple[float, float, float]:
    """ANDES at its own step: CPU seconds simulating and setting up, and the time to 1 ms."""
    simulating_s = setting_up_s = 0.0
    while high_s - low_s > 0.0011:
        middle_s = (low_s + high_s) / 2
        seconds, system = measure.cpu_seconds(partial(prepared, middle_s, 1 / 30, 1e-5))
        setting_up_s += seconds
        seconds, finished = measure.cpu_seconds(system.TDS.run)
        simulating_s += seconds
        spread_degree = np.ptp(angles_degree(system).to_numpy(), axis=1).max()
        if not finished and spread_degree < 180:
            raise RuntimeError(f"ANDES stopped before step was lost, cleared at {middle_s} s")
        stable = finished and spread_degree < 360
        low_s, high_s = (middle_s, high_s) if stable else (low_s, middle_s)
    return simulating_s, setting_up_s, low_s


def main() -> None:
    net = gridils.read_network("bus39")
    grid = compile_grid(net)
    solution, machines = flow_before_fault(grid), compile_machines(net, grid)
    fault = parse_fault(solution.topology, FAULT_BUS, [TRIP])

    def simulation() -> Simulation:
        return Simulation(SwingSystem(solution, machines), fault, HORIZON_S)

    trajectory(simulation())
    simulating_s, setting_up_s, peer_cct_s = min(bisect() for _ in range(3))
    search_s, found = measure.cpu_seconds(lambda: find_clearing(simulation()), 20)
    whole_s, _ = measure.cpu_seconds(lambda: gridils.cct(net, fault=FAULT_BUS, trip=TRIP), 20)
    print(f"gridils finds {found.cct_s:.4f} s, and ANDES {peer_cct_s:.3f} s.\n")
    rows = []
    for ours, ours_s, theirs, peer_s in (
        ("the search", search_s, "its simulations", simulating_s),
        ("all of `cct`", whole_s, "its simulations and set-ups", simulating_s + setting_up_s),
        ("all of `cct`", whole_s, "its simulations", simulating_s),
    ):
        ratio = peer_s / ours_s
        times = f"{1e3 * ours_s:.0f}", f"{1e3 * peer_s:,.0f}", f"{ratio:.0f}"
        rows.append([ours, theirs, *times])
    measure.print_table(["gridils", "ANDES", "gridils (ms)", "ANDES (ms)", "Ratio"], rows)


if __name__ == "__main__":
    main()
