"""One fault in ANDES, on gridils's own network and power flow, with a DYR file's models."""

import math
from io import StringIO
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridils.errors import listed
from gridils.grid.outage import Outage
from gridils.stability.swing import kernels
from gridils.stability.swing.dynamics import Dynamics
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.system import NoSwingError, SwingSystem

#: ANDES's base power. Every voltage is left at its default base.
_BASE_MVA = 100.0
# ANDES needs a moment at rest before the fault, and some reactance in it.
_START_S, _FAULT_PU = 0.05, 1e-5
_STEPS_S = (1 / 60, 1 / 240)
_INFINITE_INERTIA_S = 1e9
# Power balances at any bus whose voltage is zero, and Newton's method can stay there.
_DEAD_PU = 1e-3
_SAME_PU = 1e-4


class AndesCase:
    """Loads and units that are no machines are admittances, as in the classical model."""

    def __init__(
        self, andes: Any,  # noqa: ANN401
        swing: SwingSystem, dynamics: Dynamics, fault: Fault, horizon_s: float,
    ) -> None:  # fmt: skip
        self._swing, self._horizon_s = swing, horizon_s
        self._before, self._after = swing.network(Outage()), swing.network(fault.outage)
        self._nodes, self._scale = (
            np.flatnonzero(self._before.kept),
            swing.grid.base_mva / _BASE_MVA,
        )
        self._faulted = int(swing.grid.buses.node[fault.bus])
        self._system = system = andes.System(default_config=True, no_output=True)
        self._bus = _bus_numbers(swing)
        self._add_network(fault.outage)
        if not andes.io.psse.read_add(system, StringIO(self._add_machines(andes, dynamics))):
            raise NoSwingError("ANDES cannot match a model to its machine")
        machines = np.flatnonzero(swing.running)
        names = system.SynGen.find_idx("gen", machines.tolist())
        for machine, name in zip(machines, names, strict=True):
            if swing.machines.unit[machine] in fault.outage.units:
                system.add("Toggle", {"model": "SynGen", "dev": name, "t": 1.0})
        short = {"bus": self._bus[self._faulted], "tf": _START_S, "tc": 1.0, "xf": _FAULT_PU}
        system.add("Fault", short)
        self._start()
        #: Where each running machine's variables stand among ANDES's.
        self._at = {
            variable: system.SynGen.get(variable, names, "a").astype(np.int64)
            for variable in ("delta", "vd", "vq", "Id", "Iq")
        }
        self._first_rad = system.dae.x[self._at["delta"]]
        #: The equations that are not at rest before the fault, such as a control past its limit.
        self.not_at_rest = ""
        if not system.TDS.test_ok:
            rows = np.flatnonzero(~(np.abs(system.dae.fg) < system.TDS.config.tol))
            self.not_at_rest = listed((system.dae.xy_name[row] for row in rows), 3)

    def is_stable(self, clearing_s: float) -> bool:
        """ANDES often stops as machines pass through opposition, which counts as a loss of step."""
        for step_s in _STEPS_S:
            if self._run(clearing_s, step_s):
                return True
            if self._spread_rad > math.pi:
                return False
        raise NoSwingError(f"ANDES does not converge when the fault lasts {clearing_s:.3f} s")

    def _add_network(self, outage: Outage) -> None:
        swing, system, grid, bus = self._swing, self._system, self._swing.grid, self._bus
        state, branches, topology = swing.solution.state, grid.branches, swing.topology
        for node in self._nodes.tolist():
            system.add("Bus", {"idx": bus[node], "v0": state.vm_pu[node], "a0": state.va_rad[node]})
        left = np.minimum(outage.circuit_share(grid), topology.circuit_share)
        on = self._before.kept[branches.node[0]]
        # ANDES gives both ends of a line the same charging, so any difference is a shunt.
        uneven_pu = (branches.charging_pu[0] - branches.charging_pu[1]) / np.abs(
            branches.turns
        ) ** 2
        series_pu = np.broadcast_to(branches.series_pu, branches.node.shape)[0]
        shunt_pu = []
        for share, opens in ((left * on, False), ((topology.circuit_share - left) * on, True)):
            shunt_pu.append(grid.sum_at_nodes(branches.node[0], uneven_pu * share))
            for row in np.flatnonzero(share > 0).tolist():
                size, turns = share[row] * self._scale, branches.turns[row]
                impedance, charging = 1 / (series_pu[row] * size), branches.charging_pu[1, row]
                line = {
                    **{"bus1": bus[branches.node[0, row]], "bus2": bus[branches.node[1, row]]},
                    **{"r": impedance.real, "x": impedance.imag},
                    **{"g": 2 * size * charging.real, "b": 2 * size * charging.imag},
                    **{"tap": abs(turns), "phi": np.angle(turns)},
                }
                self._add("Line", line, opens)
        shunts = list(outage.shunts)
        tripped_pu = grid.sum_at_nodes(grid.shunts.node[shunts], grid.shunts.admittance_pu[shunts])
        shunt_pu[0] += topology.shunt_pu - tripped_pu + self._after.load_admittance
        shunt_pu[1] += tripped_pu + self._before.load_admittance - self._after.load_admittance
        for opens, values_pu in zip((False, True), shunt_pu, strict=True):
            for node in np.flatnonzero(values_pu * self._before.kept).tolist():
                value = values_pu[node] * self._scale
                self._add("Shunt", {"bus": bus[node], "g": value.real, "b": value.imag}, opens)

    def _add(self, model: str, data: dict[str, Any], opens: bool) -> None:
        name = self._system.add(model, data)
        if opens:
            self._system.add("Toggle", {"model": model, "dev": name, "t": 1.0})

    def _add_machines(self, andes: Any, dynamics: Dynamics) -> str:  # noqa: ANN401
        """Adds them to the power flow, and gives their models as a DYR file."""
        swing, machines, state = self._swing, self._swing.machines, self._swing.solution.state
        lines, taken, islands = [], set[tuple[int, str]](), set[int]()
        for machine in np.flatnonzero(swing.running).tolist():
            node, records = swing.node[machine], dynamics.records[machine]
            bus, name = self._bus[node], records[0].identifier if records else ""
            name = f"U{machine}" if not name or (bus, name) in taken else name
            taken.add((bus, name))
            finite = machines.inertia[machine] < math.inf
            size = machines.weight[machine] if finite else 1 / self._scale
            output_pu = swing.output_pu[machine] * self._scale
            unit = {
                **{"idx": machine, "bus": bus, "subidx": andes.utils.misc.to_number(name)},
                **{"p0": output_pu.real, "q0": output_pu.imag, "v0": state.vm_pu[node]},
                **{"Sn": size * swing.grid.base_mva, "ra": 0.0},
                "xs": max(machines.reactance_pu[machine] * size, _FAULT_PU),
            }
            if (island := int(swing.topology.island[node])) in islands:
                self._system.add("PV", unit)
            else:
                self._system.add("Slack", unit | {"a0": state.va_rad[node]})
                islands.add(island)
            if not records or records[0].model == "GENCLS":
                per_size = 2 * math.pi * machines.frequency_hz / size
                inertia_s = min(machines.inertia[machine] * per_size / 2, _INFINITE_INERTIA_S)
                values = f"{inertia_s:.17g} {machines.damping[machine] * per_size:.17g}"
                lines.append(f"{bus} 'GENCLS' {name} {values} /")
                records = records[1:]
            lines += [f"{bus} '{one.model}' {name} {' '.join(one.values)} /" for one in records]
        return "\n".join(lines)

    def _start(self) -> None:
        system, swing = self._system, self._swing
        system.config.freq, system.Fault.config.restore = swing.machines.frequency_hz, 0
        if not system.setup():
            raise NoSwingError("ANDES refuses the models' data")
        for model in (*system.SynGen.models.values(), system.BusFreq):
            model.fn.v[:] = swing.machines.frequency_hz
        solved = system.PFlow.run()
        voltage_pu = system.Bus.v.v * np.exp(1j * system.Bus.a.v)
        if not (solved and np.abs(voltage_pu - swing.voltage_pu[self._nodes]).max() < _SAME_PU):
            raise NoSwingError("ANDES does not find the same power flow before the fault")
        config = system.TDS.config
        config.tf, config.no_tqdm, config.criteria = _START_S + self._horizon_s, 1, 0
        system.TDS.init()

    def _run(self, clearing_s: float, step_s: float) -> bool:
        system, routine = self._system, self._system.TDS
        routine.config.tstep, end_s = step_s, _START_S + max(clearing_s, 1e-3)
        routine.reinit()
        system.Fault.tc.v[:] = system.Toggle.t.v[:] = end_s
        system.switch_dict.clear()
        system.store_switch_times(system.exist.tds)
        self._events, self._spread_rad = [(_START_S, True), (end_s, False)], 0.0
        routine.callpert = self._before_step
        return bool(routine.run(no_summary=True))

    def _before_step(self, time_s: float, system: Any) -> None:  # noqa: ANN401
        """Ends a run that has lost step, and gives Newton's method a start after each switching."""
        swing, after = self._swing, self._after
        angle_rad = swing.angle_rad.copy()
        angle_rad[swing.running] = system.dae.x[self._at["delta"]]
        ends = np.empty((len(angle_rad), 2), dtype=np.int64)
        self._spread_rad = kernels.widest_pair(after.stage, angle_rad, ends)[2]
        if self._events and time_s > self._events[0][0] + 1e-9:
            self._guess(self._events.pop(0)[1])
        vm_pu = np.abs(system.dae.y[system.Bus.v.a])[after.kept[self._nodes]]
        if self._spread_rad > kernels.LOST_RAD or (not self._events and vm_pu.min() < _DEAD_PU):
            system.TDS.busted = True

    def _guess(self, faulted: bool) -> None:
        """Sets the voltages and the stators' currents to those of classical machines."""
        swing, system, at = self._swing, self._system, self._at
        network, on, values = self._before if faulted else self._after, swing.running, system.dae.y
        rotor_rad, emf_pu = system.dae.x[at["delta"]], swing.emf_pu.copy()
        emf_pu[on] *= np.exp(1j * (rotor_rad - self._first_rad))
        short_pu = faulted * (np.flatnonzero(network.kept) == self._faulted) / (1j * _FAULT_PU)
        matrix = sparse.csc_array(network.matrix + sparse.diags_array(short_pu / self._scale))
        voltage_pu = np.zeros(len(network.kept), dtype=complex)
        voltage_pu[network.kept] = splu(matrix).solve(network.coupling @ emf_pu)
        by_bus = voltage_pu[self._nodes]
        values[system.Bus.v.a] = np.abs(by_bus)
        values[system.Bus.a.a] += np.angle(by_bus * np.exp(-1j * values[system.Bus.a.a]))
        terminal_pu = voltage_pu[swing.node]
        current_pu = (emf_pu - terminal_pu) / (1j * swing.machines.reactance_pu) * self._scale
        for d, q, phasor in (("vd", "vq", terminal_pu), ("Id", "Iq", current_pu)):
            on_rotor = 1j * phasor[on] * np.exp(-1j * rotor_rad)
            values[at[d]], values[at[q]] = on_rotor.real, on_rotor.imag
        system.vars_to_models()


def _bus_numbers(swing: SwingSystem) -> list[int]:
    """By node. A bus keeps its number, since a stabiliser may name it."""
    names = swing.grid.nodes.name
    numbers = [int(name) if name.isascii() and name.isdigit() else 0 for name in names]
    spare, seen = max(numbers) + 1, {0}
    for node, number in enumerate(numbers):
        if number in seen:
            numbers[node] = spare + node
        seen.add(number)
    return numbers
