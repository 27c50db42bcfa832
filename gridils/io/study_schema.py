"""The four kinds of study table, with their keys and the columns that each can set."""

from dataclasses import dataclass

from gridils.io.schedule_columns import LOAD_COLUMNS, UNIT_COLUMNS
from gridils.io.tables import Column
from gridils.io.voltage_columns import VOLTAGE_COLUMNS


@dataclass(frozen=True)
class StudyTable:
    """One kind of study table: the net's tables it reaches, its keys, and the columns it sets."""

    tables: tuple[str, ...]
    keys: tuple[Column, ...]
    columns: tuple[Column, ...]


_KEYS = (Column("bus", "text"), Column("index", "integer"), Column("name", "text"))
_IN_SERVICE = Column("in_service", "flag")
_RELIABILITY = (
    Column("outage_probability", least=0, most=1),
    Column("outage_rate_per_year", least=0),
    Column("repair_time_h", least=0),
)
STUDY_TABLES = {
    "loads": StudyTable(
        ("load",),
        _KEYS,
        (
            Column("penalty_per_mwh", least=0),
            Column("penalty_per_mw2h", least=0),
            Column("penalty_step{k}_mw", least=0),
            Column("penalty_step{k}_per_mwh", least=0),
            Column("min_shed_mw", least=0),
            Column("max_shed_mw", least=0),
            Column("firm", "flag"),
            Column("growth_mw"),
            Column("growth_mvar"),
            Column("load_type", least=0, most=1),
            Column("interruptible_mw", least=0),
            Column("notice_h", least=0),
            Column("max_interruption_h", least=0),
            Column("max_calls", least=0),
            Column("calls_used", least=0),
            Column("interrupted_h", least=0),
            Column("corrective_mw", least=0),
            *LOAD_COLUMNS,
            _IN_SERVICE,
            Column("p_mw"),
            Column("q_mvar"),
        ),
    ),
    "gens": StudyTable(
        ("gen", "ext_grid", "sgen", "storage"),
        (*_KEYS, Column("table", "text")),
        (
            Column("p_mw"),
            Column("cost_per_mwh"),
            Column("cost_per_mw2h", least=0),
            Column("reserve_mw", least=0),
            Column("reschedule_price_per_mwh", least=0),
            Column("max_reschedule_mw", least=0),
            Column("corrective_mw", least=0),
            Column("min_p_mw"),
            Column("max_p_mw"),
            Column("down_only", "flag"),
            Column("min_q_mvar"),
            Column("max_q_mvar"),
            *VOLTAGE_COLUMNS,
            Column("slack_weight", least=0),
            Column("pickup_share", least=0),
            Column("sn_mva", least=0),
            Column("inertia_s", least=0),
            Column("xd_transient_pu", least=0),
            Column("damping_pu", least=0),
            Column("infinite_bus", "flag"),
            Column("firm", "text"),
            Column("price_maker", "flag"),
            *_RELIABILITY,
            *UNIT_COLUMNS,
            _IN_SERVICE,
            Column("q_mvar"),
        ),
    ),
    "branches": StudyTable(
        ("line", "trafo", "trafo3w", "impedance"),
        (*_KEYS, Column("table", "text"), Column("from_bus", "text"), Column("to_bus", "text")),
        (
            Column("rating_mva", least=0),
            Column("emergency_rating_mva", least=0),
            Column("short_term_rating_mva", least=0),
            Column("max_loading_percent", least=0),
            Column("min_angle_degree", least=-360, most=360),
            Column("max_angle_degree", least=-360, most=360),
            *_RELIABILITY,
            _IN_SERVICE,
            Column("tap_pos"),
        ),
    ),
    "buses": StudyTable(
        ("bus",),
        _KEYS,
        (
            *(
                Column(f"{state}{end}_vm_pu", least=0, most=2)
                for state in ("", "emergency_")
                for end in ("min", "max")
            ),
            Column("substation", "text"),
            Column("longitude_degree", least=-180, most=180),
            Column("latitude_degree", least=-90, most=90),
            _IN_SERVICE,
        ),
    ),
}
