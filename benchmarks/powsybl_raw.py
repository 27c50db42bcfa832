"""pypowsybl's own import of a RAW file, and its power flow, with devices locked where ours are."""

from pathlib import Path

import numpy as np
import pypowsybl
from pandapower import pandapowerNet

from gridils.arrays import Complexes
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.io.psse.layouts import layout, sections
from gridils.io.psse.names import equipment_names
from gridils.io.psse.raw_file import RawFile, split_raw
from gridils.io.psse.records import Records
from gridils.io.text import decode

_READ_REVISIONS = (32, 33, 35)
_WIDE = 1e5
_PARAMETERS = {
    "useLoadModel": "true",
    "newtonRaphsonConvEpsPerEq": "1e-7",
    "maxOuterLoopIterations": "100",
    "maxNewtonRaphsonIterations": "30",
    # By default it stops the voltage control of units whose data it finds implausible.
    "minPlausibleTargetVoltage": "0.5",
    "maxPlausibleTargetVoltage": "1.5",
    "reactiveLimitsMaxPqPvSwitch": "10",
}


class RawOracle:
    class Refused(Exception):
        """pypowsybl cannot read the file."""

    def __init__(self, path: Path, net: pandapowerNet, grid: Grid) -> None:
        self.net, self.grid = net, grid
        text = decode(path.read_bytes(), path.name)
        raw = split_raw(text, path.name)
        text = _rewritten(text, raw, net, grid)
        if raw.revision not in _READ_REVISIONS:
            text = _as_revision_33(raw)
        try:
            network = pypowsybl.network.load_from_string("case.raw", text)
        except pypowsybl.PyPowsyblError as error:
            raise self.Refused from error
        self.network = network
        # The rewritten identifiers end each name.
        self.branch_ids = {
            int(name.rsplit("-", 1)[1]): name for name in network.get_branches().index
        }
        names = network.get_generators().index
        self.unit_ids = {int(name.rsplit("-G", 1)[1]): name for name in names if "-G" in name}
        self._set_units()
        self._set_converters()
        self._intact = None
        self._intact = self.voltages_pu(Outage())

    def _set_units(self) -> None:
        gen, network = self.net.gen.loc[list(self.unit_ids)], self.network
        ids = np.array(list(self.unit_ids.values()))
        # It would stop the voltage control of a unit below its minimum output, and limit the slack.
        network.update_generators(id=ids, min_p=[-_WIDE] * len(ids), max_p=[_WIDE] * len(ids))
        for name in ids[gen["slack"]]:
            network.update_generators(id=name, min_q=-_WIDE, max_q=_WIDE, voltage_regulator_on=True)
        # It would do the same below a range of 1 Mvar, unless a curve is wider at some output.
        range_mvar = (gen["max_q_mvar"] - gen["min_q_mvar"]).to_numpy()
        narrow = (range_mvar > 0) & (range_mvar < 1)
        for name, unit in zip(ids[narrow], gen[narrow].itertuples(), strict=True):
            network.create_curve_reactive_limits(
                id=[name] * 3,
                p=[unit.p_mw - 1, unit.p_mw + 1, _WIDE],
                min_q=[unit.min_q_mvar] * 3,
                max_q=[unit.max_q_mvar, unit.max_q_mvar, _WIDE],
            )
        # It ties remote regulation to a branch at that bus, and drops it when the branch trips.
        levels = network.get_bus_breaker_view_buses()["voltage_level_id"]
        regulated = gen.reindex(columns=["regulated_bus"])["regulated_bus"]
        for row in regulated.dropna().unique():
            bus, units = "B" + self.net.bus["name"][int(row)], ids[regulated == row]
            network.create_loads(
                id=f"{bus}-held", voltage_level_id=levels[bus], bus_id=bus, p0=0, q0=0
            )
            network.update_generators(id=units, regulated_element_id=[f"{bus}-held"] * len(units))
        if "q_share_percent" in gen and (shares := gen["q_share_percent"].notna()).any():
            network.create_extensions(
                "coordinatedReactiveControl",
                generator_id=ids[shares].tolist(),
                q_percent=gen["q_share_percent"][shares].tolist(),
            )

    def _set_converters(self) -> None:
        """It guesses a converter's power factor from its angle range, so it is given ours."""
        network, links = self.network, self.net.dcline
        stations = network.get_lcc_converter_stations().index
        for theirs, ours in zip(
            network.get_hvdc_lines().itertuples(), links.itertuples(), strict=False
        ):
            if theirs.converter_station1_id in stations and ours.p_mw > 0:
                p_mw = ours.p_mw * np.array([1, 1 - ours.loss_percent / 100])
                q_mvar = [ours.max_q_from_mvar, ours.max_q_to_mvar]
                network.update_hvdc_lines(id=theirs.Index, target_p=ours.p_mw)
                network.update_lcc_converter_stations(
                    id=[theirs.converter_station1_id, theirs.converter_station2_id],
                    power_factor=p_mw / np.hypot(p_mw, q_mvar),
                )

    def has(self, outage: Outage) -> bool:
        return self._id(outage) is not None

    def _id(self, outage: Outage) -> str | None:
        elements = self.grid.units if outage.units else self.grid.branches
        (row,) = outage.units or outage.branches
        table, index = elements.table[row], elements.index[row]
        if outage.units:
            return self.unit_ids.get(index) if table == "gen" else None
        return self.branch_ids.get(self.net[table].at[index, "source_line"])

    def voltages_pu(self, outage: Outage) -> Complexes | None:
        """By bus; None if it finds no solution. An outage starts from the intact solution."""
        network, flows = self.network, pypowsybl.loadflow
        if outage == Outage() and self._intact is not None:
            return self._intact
        if outage != Outage():
            network.clone_variant("InitialState", "outage")
            network.set_working_variant("outage")
            network.disconnect(self._id(outage))
        for start in (flows.VoltageInitMode.PREVIOUS_VALUES, flows.VoltageInitMode.DC_VALUES):
            parameters = flows.Parameters(
                distributed_slack=False, voltage_init_mode=start, provider_parameters=_PARAMETERS
            )
            try:
                converged = flows.run_ac(network, parameters)[0].status.name == "CONVERGED"
            except pypowsybl.PyPowsyblError:
                converged = False
            if converged:
                break
        buses = network.get_bus_breaker_view_buses().reindex("B" + self.net.bus["name"])
        base_kv = network.get_voltage_levels()["nominal_v"].reindex(buses["voltage_level_id"])
        network.set_working_variant("InitialState")
        vm_pu = buses["v_mag"].to_numpy() / base_kv.to_numpy()
        return vm_pu * np.exp(1j * np.radians(buses["v_angle"].to_numpy())) if converged else None


def _as_revision_33(raw: RawFile) -> str:
    """The buses, loads, shunts, machines and branches. Whatever is missing shows when intact."""

    def records(name: str, count: int | None = None) -> list[str]:
        fields = [field for field in layout(name.rstrip(" 123"), 33) if field != "ZCOD"]
        cells = zip(*map(raw[name].cells, fields[:count]), strict=True)
        return [",".join(row).rstrip(",") for row in cells]

    parts = ("transformer", None), ("impedance", 3), ("winding 1", None), ("winding 2", 2)
    found = {
        name: records(name)
        for name in ("bus", "load", "fixed shunt", "generator", "branch", "switched shunt")
    }
    bus = raw["bus"]
    own = zip(*map(bus.numbers, ("I", "GL", "BL")), strict=True)
    found["fixed shunt"] += [f"{at:.0f},'B',1,{g},{b}" for at, g, b in own if g or b]
    transformers = zip(*(records(*part) for part in parts), strict=True)
    found["transformer"] = [line for lines in transformers for line in lines]
    lines = [f"0, {raw.base_mva}, 33, 0, 0, 60.0", "", ""]
    for name in sections(33):
        lines += [*found.get(name, ()), f"0 / END OF {name.upper()} DATA"]
    return "\n".join([*lines, "Q", ""])


def _rewritten(text: str, raw: RawFile, net: pandapowerNet, grid: Grid) -> str:
    """The file with the devices of `grid`, and identifiers that lead back to our elements."""
    lines = text.split("\n")

    def put(records: Records, name: str, values: object) -> None:
        if name not in records.layout:
            return
        at = records.layout.index(name)
        for line, value in zip(records.lines, np.broadcast_to(values, len(records)), strict=True):
            line.fields.extend([""] * (at + 1 - len(line.fields)))
            line.fields[at] = str(value)
            lines[line.number - 1] = ",".join(line.fields)

    # A negative load is a fixed injection here.
    load = raw["load"]
    injections = net.sgen.drop_duplicates("name").set_index("name")
    names = equipment_names(raw, load, "I", "ID")
    negative = np.isin(names, injections.index)
    for name, column in (("PL", "p_mw"), ("QL", "q_mvar")):
        put(load.where(negative), name, -injections[column][names[negative]].to_numpy())
    for name in ("IP", "IQ", "YP", "YQ"):
        put(load.where(negative), name, 0.0)
    # It adds YQ, where PSS/E subtracts it.
    put(raw["load"], "YQ", -raw["load"].numbers("YQ"))
    put(raw["generator"], "ID", [f"'{row}'" for row in range(len(raw["generator"]))])
    # It drops a branch whose metered end is marked with a minus sign.
    put(raw["branch"], "J", np.abs(raw["branch"].numbers("J")).astype(int))
    for records in (raw["branch"], raw["transformer"]):
        put(records, "CKT", [f"'{number}'" for number in records.line_numbers()])

    switched = raw["switched shunt"]
    mvar = grid.shunts.admittance_pu.imag[len(net.shunt) - len(switched) :] * grid.base_mva
    # It would round BINIT to a step.
    for name, values in (("MODSW", 0), ("BINIT", mvar), ("S1", 1), ("N1", 1), ("B1", mvar)):
        put(switched, name, values)
    put(switched, "N2", 0)
    put(switched, "B2", 0.0)

    head, winding = raw["transformer"], raw["winding 1"]
    ratio, angle_degree = winding.numbers("WINDV"), winding.numbers("ANG")
    moves = grid.branches.turns / compile_grid(net).branches.turns
    for row in np.flatnonzero((grid.branches.table == "trafo") & (moves != 1)):
        trafo = net.trafo.loc[grid.branches.index[row]]
        move = moves[row] if trafo["tap_side"] == "hv" else 1 / moves[row]
        record = head.line_numbers() == trafo["source_line"]
        ratio[record] *= abs(move)
        angle_degree[record] += np.degrees(np.angle(move))
    for name, values in (("WINDV", ratio), ("ANG", angle_degree), ("COD", 0)):
        put(winding, name, values)
    return "\n".join(lines)
