"""The columns of MATPOWER's tables, and the constants its `idx_*` functions return."""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


BUS = _names("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
GEN = _names(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
)
BRANCH = _names("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX")
DCLINE = _names(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
)
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2


def _numbered(names: tuple[str, ...], first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names, first)}


# Outputs are taken by position, and the result columns come before the later input columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(_names("PQ PV REF NONE"))
    | _numbered(BUS + _names("LAM_P LAM_Q MU_VMAX MU_VMIN")),
    "idx_gen": _numbered(GEN[:10])
    | _numbered(_names("MU_PMAX MU_PMIN MU_QMAX MU_QMIN"), 22)
    | _numbered(GEN[10:], 11),
    "idx_brch": _numbered(BRANCH[:11])
    | _numbered(_names("PF QF PT QT MU_SF MU_ST"), 14)
    | _numbered(BRANCH[11:], 12)
    | _numbered(_names("MU_ANGMIN MU_ANGMAX"), 20),
    "idx_cost": _numbered(_names("PW_LINEAR POLYNOMIAL"))
    | _numbered(_names("MODEL STARTUP SHUTDOWN NCOST COST")),
    "idx_ct": _numbered(_names("CT_LABEL CT_PROB CT_TABLE"))
    | _numbered(_names("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH"))
    | _numbered(_names("CT_ROW CT_COL CT_CHGTYPE"), 4)
    | _numbered(_names("CT_REP CT_REL CT_ADD"))
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered(_names("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ"))
    | _numbered(_names("CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P"), 4)
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
