"""`gridils.equilibrium`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from gridils.api.call import Call, NetSource, names
from gridils.equilibrium.case import NetPlayers, read_case
from gridils.equilibrium.long_term import Method
from gridils.equilibrium.long_term_study import find_long_term
from gridils.equilibrium.policy import LONG_TERM_POLICIES, ROLLING_POLICIES, choose_policies
from gridils.equilibrium.rolling_study import find_rolling
from gridils.errors import bad_input
from gridils.io.case_file import Section
from gridils.io.limits import MOST_HOURS
from gridils.io.network import builtin_folder
from gridils.io.tables import TableSource
from gridils.report.equilibrium import LongTermResult, RollingResult
from gridils.solvers.executor import open_executor


def equilibrium(
    model: Literal["rolling", "long-term"],
    case: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    net: NetSource | None = None,
    branches: TableSource | None = None,
    from_net: bool = False,
    gens: TableSource | None = None,
    loads: TableSource | None = None,
    policy: str | Iterable[str] = "base",
    horizon: int | None = None,
    foresight: Iterable[int] = (),
    information: bool = False,
    conjecture: str | float | None = None,
    max_shed_mw: float | None = None,
    method: Method = "whole",
    full_year: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> RollingResult | LongTermResult:
    """The market equilibrium of firms and consumers, under one policy or several.

    Args:
        model: `rolling` follows an outage of uncertain length hour by hour. `long-term` adds
            investment, exit, a capacity auction and a feed-in premium, under uncertain weather.
        case: A TOML case file, or the same as a dict, whose tables may be DataFrames. By default,
            the built-in Irish case.
        net: A pandapower net, file or built-in name, at whose buses the players sit. It is left
            unchanged. By default all players are at one node.
        branches: A CSV or Excel file, or a DataFrame, that sets the net's branch ratings.
        from_net: Make the `plants` or `consumers` that the case leaves out from the net's units and
            loads. With no case, `rolling` clears the net's one hour.
        gens: With `from_net`, a table that sets the units' costs, `firm` and `price_maker`.
        loads: The same for the loads' penalties.
        policy: One name or several, of built-in policies or the case's own; or `all`.
        horizon: The hours that players look ahead: of a roll, or of a storage window.
        foresight: Rolling only. Horizons to compare.
        information: Also find the EVPI and the VSS.
        conjecture: The fall in price that a price maker expects from one more MW: a number, or
            derived from the shedding costs of `all-groups`, of `shedding-groups`, or as `printed`.
        max_shed_mw: Replaces the shedding limit of every group that can shed.
        method: Long term only. Solve the investment step `whole`, or by `benders` decomposition.
        full_year: Long term only. False reports the sample days, and does not run the year.
        jobs: Long term only. Local worker processes; by default all cores, if worth it.
        scheduler: Long term only. The address of a Dask cluster.

    Returns:
        A result whose scalars and `status` are those of the first policy, and whose tables cover
        them all. If a solver fails on any, the status is `failed`.

    Raises:
        InputError: The case, the net or an option cannot be used.
    """
    policy, foresight = names(policy), names(foresight)  # type: ignore[arg-type, assignment]
    call = Call(arguments := locals())
    options = Section(dict(arguments), "options", Path())
    _check(options)
    horizon_h = None if horizon is None else options.integer("horizon", most=MOST_HOURS)
    sweep = [Section({"foresight": each}, "options", Path()) for each in foresight]
    foresight_h = sorted({each.integer("foresight", most=MOST_HOURS) for each in sweep})
    source = builtin_folder() / "ireland" / model / "case.toml" if case is None else case
    grid = None
    of_net: NetPlayers | None = None
    if net is not None:
        # These bring in CasADi, which a single node can do without.
        from gridils.equilibrium.net_players import net_consumers, net_plants
        from gridils.equilibrium.network import Network
        from gridils.grid.compile import compile_grid

        grid = compile_grid(net := call.read_net(net, loads, gens, branches))
        if from_net:
            of_net = {
                "plants": partial(net_plants, net, grid),
                "consumers": partial(net_consumers, net, grid),
            }
            source = (
                {"name": grid.name, "rolling": {"hours": 1, "horizon": 1}} if case is None else case
            )
    found = read_case(source, conjecture, of_net)
    for file in found.files if case is not None else ():
        call.record_input(file)
    if max_shed_mw is not None:
        found = found.with_max_shed(options.number("max_shed_mw"))
    usual = ROLLING_POLICIES if model == "rolling" else LONG_TERM_POLICIES
    policies = choose_policies(policy, usual, found.policies)
    if grid is not None:
        network = Network(grid, found.market.plants, found.market.consumers)
        found = replace(found, market=replace(found.market, network=network))
    call.done_reading()
    if model == "rolling":
        rolled = find_rolling(found, policies, horizon_h, foresight_h, information)
        return call.result(RollingResult, rolled)
    with open_executor(jobs, scheduler) as executor:
        year = find_long_term(found, policies, horizon_h, method, full_year, information, executor)
    return call.result(LongTermResult, year)


def _check(options: Section) -> None:
    given = options.values
    for name, choices in (("model", ("rolling", "long-term")), ("method", ("whole", "benders"))):
        if given[name] not in choices:
            raise options.refuse(name, f"Use {' or '.join(choices)}")
    for name in ("information", "full_year", "from_net"):
        options.flag(name, False)
    if given["net"] is None and given["branches"] is not None:
        raise bad_input("options", "branches are given, but no net", "Give the net as well")
    if given["from_net"] and given["net"] is None:
        raise bad_input("--from-net", "no net is given", "Give --net as well")
    if given["from_net"] and given["case"] is None and given["model"] != "rolling":
        fault = "a net has no year and nothing to build"
        raise bad_input("--from-net", fault, "Give a case with those, or use the rolling model")
    if not given["from_net"] and (given["gens"] is not None or given["loads"] is not None):
        raise bad_input("options", "gens or loads are given in vain", "Give --from-net as well")
    others: dict[str, object] = {"foresight": []}
    if given["model"] == "rolling":
        others = {"method": "whole", "full_year": True, "jobs": None, "scheduler": None}
    for name, default in others.items():
        if given[name] != default:
            raise options.refuse(
                name, f"Leave it out: the {given['model']} model has no use for it"
            )
