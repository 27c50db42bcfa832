"""`ilm` beside a joint AC program and pandapower, and on large grids. Arguments pick parts.

`go=FOLDER` runs go1_500.raw with go1_500.con from the ARPA-E Grid Optimization Challenge 1.
"""

import sys
from functools import partial
from pathlib import Path

from measure import cpu_seconds, print_table, with_peak_memory  # isort: split

from joint_nlp import least_cost_per_h
from pandapower import pandapowerNet

import gridils
from gridils.ilm.compile import compile_study
from gridils.ilm.study import IlmSettings

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plan_replay import at_optimum, scheduled, worst_excesses

# The joint program finds a dispatch and no fees, so that is what is compared.
dispatch = partial(gridils.ilm, fee="cost", lerner=False, jobs=1, limit="mva")
# All but 5-10, 6-10 and 8-10: the joint program cannot give an outage up.
LINES_24 = {f"line:{row}": f"line:{row}" for row in range(33) if row not in (7, 8, 11)}
UNSECURED_118 = ("gen:4", *(f"line:{row}" for row in (7, 34, 61, 62, 89, 123)))
# Those that bind in a plan for all the others: few enough for the joint program to finish.
BINDING_118 = (
    *(f"line:{row}" for row in (6, 30, 31, 56, 57, 92, 101, 117)),
    *("trafo:0", "impedance:1"),
    *(f"gen:{row}" for row in (5, 11, 31, 39, 44)),
)
FULL = {"full_security": True, "balance": "slack"}
PEER_CASES = ("case14_ieee", "case24_ieee_rts", "case30_ieee", "case39_epri", "case118_ieee")


def held(result: gridils.Result) -> dict[str, str]:
    """The outages that meet the limits asked for."""
    outages = result.outages
    return {
        name: name for name in outages["id"][~outages["status"].isin(["unsecured", "diverged"])]
    }


def joint(case: str, outages: dict[str, str] | None = None, **options: object) -> None:
    """Both get the `outages`, or else those that `ilm` secures."""
    options = {"balance": "slack", "limit": "mva"} | options
    net = scheduled(case, options["limit"])
    outages = outages or held(dispatch(net, **options))
    own_s, result = cpu_seconds(partial(dispatch, net, contingencies=outages, **options))
    own = f"{len(held(result))} of {len(outages)}", f"{result.cost_per_h:,.2f}", f"{own_s:.1f}"
    print_table(("case", "options", "secured", "ilm (per h)", "ilm (s)"), [(case, options, *own)])
    study = compile_study(net, IlmSettings(**options), outages)
    peer_s, (peer_per_h, penalty_per_h, end) = cpu_seconds(partial(least_cost_per_h, study))
    gap = f"{100 * (result.cost_per_h / peer_per_h - 1):+.3f} %"
    peer = (
        f"{peer_per_h:,.2f}",
        f"{penalty_per_h:.2g}",
        gap,
        f"{peer_s:.1f}",
        f"{peer_s / own_s:.1f}",
        end,
    )
    print_table(("joint (per h)", "its penalty", "gap", "joint (s)", "ratio", "end"), [peer])


def full() -> None:
    """Every outage of case118 that can be secured."""
    states = compile_study(scheduled("case118_ieee"), IlmSettings(**FULL)).states[1:]
    joint("case118_ieee", {at.id: at.id for at in states if at.id not in UNSECURED_118}, **FULL)


def peers(*cases: str) -> None:
    """Each state that `--full-security` calls secure, solved again by pandapower."""
    header = "case", "secure before", "secure", "outages", "ilm (s)", "pu", "Mvar", "MVA"
    for case in cases:
        net = scheduled(case)
        seconds, result = cpu_seconds(partial(dispatch, net, full_security=True))
        if result.status != "solved":
            print(case, result.status, result.reason)
            continue
        outages, worst = result.outages, (f"{size:.1g}" for size in worst_excesses(net, result))
        counts = outages["secure_before"].sum(), (outages["status"] == "secure").sum(), len(outages)
        print_table(header, [(case, *counts, f"{seconds:.1f}", *worst)])


def growth() -> None:
    """Control `both` on every fourth, every second and every branch outage."""
    net, rows = scheduled("case162_ieee_dtc"), []
    names = [state.id for state in compile_study(net, IlmSettings()).states[1:]]
    for every in (4, 2, 1):
        outages = {name: name for name in names[::every]}
        seconds, result = cpu_seconds(partial(dispatch, net, contingencies=outages, control="both"))
        rows.append(
            (len(outages), len(held(result)), f"{result.cost_per_h:,.0f}", f"{seconds:.1f}")
        )
        print_table(("outages", "within their ratings", "cost (per h)", "CPU (s)"), rows[-1:])


def _secure(net: pandapowerNet, outages: Path) -> tuple[object, ...]:
    seconds, result = cpu_seconds(partial(dispatch, net, contingencies=outages, balance="headroom"))
    counts = result.outages["status"].value_counts().to_dict()
    return result.status, counts, f"{result.cost_per_h:,.0f}", f"{seconds:.0f}"


def go(folder: str) -> None:
    net = at_optimum(gridils.read_network(Path(folder) / "go1_500.raw"))
    found, peak_gb = with_peak_memory(_secure, net, Path(folder) / "go1_500.con")
    header = "status", "outages", "cost (per h)", "CPU (s)", "peak (GB)"
    print_table(header, [(*found, f"{peak_gb:.2f}")])


PARTS = {
    "joint": partial(joint, q_limits=False),
    "all": partial(joint, "case24_ieee_rts", LINES_24, means="all", limit="current"),
    "full": full,
    "binding": partial(joint, "case118_ieee", {name: name for name in BINDING_118}, **FULL),
    "peers": peers,
    "growth": growth,
    "go": go,
}

if __name__ == "__main__":
    every_peer = ",".join(case + kind for case in PEER_CASES for kind in ("", "__api"))
    default = (
        "joint=case118_ieee",
        "all",
        "binding",
        "full",
        f"peers={every_peer}",
    )
    for argument in sys.argv[1:] or (*default, "growth"):
        part, _, values = argument.partition("=")
        PARTS[part](*filter(None, values.split(",")))
