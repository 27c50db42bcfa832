"""The public functions. Each imports its study when called, so that `--help` need not wait."""

#: What a study file can run, in the order of `gridils --help`.
STUDIES = (
    "flow",
    "shed",
    "curve",
    "screen",
    "reliability",
    "ilm",
    "contracts",
    "reserve",
    "margin",
    "cct",
    "schedule",
    "equilibrium",
    "check",
)
COMMANDS = (*STUDIES, "run", "template")
