"""The order of a RAW file's sections and of their fields, by revision."""

REVISIONS = range(29, 36)
#: Has loads in the bus records and transformers among the branches, and states no revision.
OLD_REVISION = 23

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_RATES_3 = "RATE1 RATE2 RATE3"
_RATES_12 = " ".join(f"RATE{number}" for number in range(1, 13))
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_LOAD = "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER"
_TAPS = "RMA RMI VMA VMI NTP TAB CR CX CNXA"
_FACTS = "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX"
SHUNT_BLOCKS = range(1, 9)
_BLOCKS = " ".join(f"N{number} B{number}" for number in SHUNT_BLOCKS)
_BLOCKS_35 = " ".join(f"S{number} N{number} B{number}" for number in SHUNT_BLOCKS)
DUMMY_BUSES = tuple(f"DUM{number}" for number in range(1, 10))
_DUMMIES = " ".join(DUMMY_BUSES)
_LCC = "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP"
# Each layout holds from its revision on. Fields after the last one that is used are not named.
_LAYOUTS = {
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {
        23: "I IDE PL QL",
        29: _LOAD,
        32: f"{_LOAD} SCALE INTRPT",
        34: f"{_LOAD} SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {29: "I ID STATUS GL BL"},
    "generator": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        29: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    },
    "branch": {
        23: f"I J CKT R X B {_RATES_3} RATIO ANGLE GI BI GJ BJ STAT",
        29: f"I J CKT R X B {_RATES_3} GI BI GJ BJ STAT LEN {_OWNERS}",
        31: f"I J CKT R X B {_RATES_3} GI BI GJ BJ STAT MET LEN {_OWNERS}",
        34: f"I J CKT R X B NAME {_RATES_12} GI BI GJ BJ STAT MET LEN {_OWNERS}",
    },
    "switching device": {29: f"I J CKT X {_RATES_12} STAT"},
    "transformer": {29: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "impedance": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "winding": {
        29: f"WINDV NOMV ANG {_RATES_3} COD CONT {_TAPS}",
        34: f"WINDV NOMV ANG {_RATES_12} COD CONT {_TAPS}",
        35: f"WINDV NOMV ANG {_RATES_12} COD CONT NOD {_TAPS}",
    },
    "two-terminal DC": {23: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "converter": {23: f"{_LCC} IC IF IT ID XCAP", 35: f"{_LCC} IC ND IF IT ID XCAP"},
    "VSC DC": {29: "NAME MDC RDC"},
    "VSC": {29: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"},
    "multi-terminal DC": {23: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "DC converter": {23: f"{_LCC} SETVL DCPF MARG CNVCOD"},
    "DC bus": {23: "IDC IB AREA ZONE NAME IDC2"},
    "DC link": {23: "IDC JDC CKT RDC", 31: "IDC JDC CKT MET RDC"},
    "multi-section line": {23: f"I J ID {_DUMMIES}", 31: f"I J ID MET {_DUMMIES}"},
    "FACTS": {
        23: _FACTS,
        30: f"{_FACTS} RMPCT",
        31: f"{_FACTS} RMPCT OWNER SET1 SET2 VSREF REMOT",
    },
    "switched shunt": {
        23: f"I MODSW VSWHI VSWLO SWREM BINIT {_BLOCKS}",
        29: f"I MODSW VSWHI VSWLO SWREM RMIDNT BINIT {_BLOCKS}",
        30: f"I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STATUS VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        35: f"I ID MODSW ADJM STATUS VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT {_BLOCKS_35}",
    },
    "GNE": {29: "NAME MODEL NTERM"},
    "induction machine": {
        29: "I ID STATUS SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET H A B D E "
        "RA XA XM R1 X1 R2 X2 X3"
    },
    "substation": {34: "IS NAME LATI LONG"},
    "node": {34: "NI NAME I STATUS"},
    "node switch": {34: "NI NJ CKT NAME TYPE STATUS"},
    "terminal": {34: "I NI"},
}
# Each section, with the first and last revision that has it in this place.
_SECTIONS = (
    ("bus", 23, 35),
    ("load", 29, 35),
    ("fixed shunt", 31, 35),
    ("generator", 23, 35),
    ("branch", 23, 35),
    ("switching device", 34, 35),
    ("transformer", 29, 35),
    ("transformer adjustment", 23, 23),
    ("area", 23, 35),
    ("two-terminal DC", 23, 35),
    ("VSC DC", 29, 35),
    ("switched shunt", 23, 30),
    ("impedance correction", 23, 35),
    ("multi-terminal DC", 23, 35),
    ("multi-section line", 23, 35),
    ("zone", 23, 35),
    ("inter-area transfer", 23, 35),
    ("owner", 23, 35),
    ("FACTS", 23, 35),
    ("switched shunt", 31, 35),
    ("GNE", 32, 35),
    ("induction machine", 33, 35),
)


def sections(revision: int) -> list[str]:
    return [name for name, first, last in _SECTIONS if first <= revision <= last]


def layout(name: str, revision: int) -> tuple[str, ...]:
    known = [fields for first, fields in _LAYOUTS.get(name, {}).items() if first <= revision]
    return tuple(known[-1].split()) if known else ()
