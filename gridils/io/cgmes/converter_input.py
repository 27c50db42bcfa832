"""Changes to the parsed model that steer pandapower's converter past its faults."""

import pandas as pd

from gridils.io.cgmes import tap_changers
from gridils.io.cgmes.model import Model


def prepare_equipment(
    equipment: dict[str, pd.DataFrame], boundary: dict[str, pd.DataFrame]
) -> None:
    # Our own modules read these.
    for kind in (*tap_changers.KINDS, "AsynchronousMachine", "DCLineSegment", "CurrentLimit"):
        equipment[kind] = equipment[kind].iloc[:0]
    # It makes blanks of the optional conductances.
    for kind in ("PowerTransformerEnd", "NonlinearShuntCompensatorPoint"):
        equipment[kind] = equipment[kind].fillna({"g": 0.0, "b": 0.0})
    # It divides by these, which are optional.
    for kind, name, usual in (
        ("ACLineSegment", "length", 1.0),
        ("PowerTransformerEnd", "ratedS", 100.0),
    ):
        equipment[kind][name] = equipment[kind][name].where(equipment[kind][name] > 0, usual)
    equipment["LinearShuntCompensator"] = equipment["LinearShuntCompensator"].fillna(
        {"gPerSection": 0.0}
    )
    # It doubles, and then drops, a branch whose base voltage is stated twice.
    levels = equipment["BaseVoltage"].drop_duplicates("rdfId")
    equipment["BaseVoltage"] = levels[~levels["rdfId"].isin(boundary["BaseVoltage"]["rdfId"])]
    # It interpolates in the file's order.
    equipment["CurveData"] = equipment["CurveData"].sort_values("xvalue")


def fill_boundary_topology(model: Model) -> None:
    """CGMES 3.0 has the boundary's topology in TP, and the converter looks for it in TP_BD."""
    junctions, nodes = (model["tp"][kind] for kind in ("ConnectivityNode", "TopologicalNode"))
    junctions = junctions[junctions["rdfId"].isin(model["eq_bd"]["ConnectivityNode"]["rdfId"])]
    nodes = nodes[nodes["rdfId"].isin(junctions["TopologicalNode"])]
    for kind, table in (("ConnectivityNode", junctions), ("TopologicalNode", nodes)):
        if len(table):
            model["tp_bd"][kind] = table.reindex(columns=model["tp_bd"][kind].columns)
