"""`gridils.equilibrium`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gridils import report
from gridils.errors import bad_input
from gridils.options import data, equilibria, running
from gridils.options.study_function import study_function


@study_function
def equilibrium(
    model: equilibria.Model,
    case: equilibria.Case = None,
    *,
    net: equilibria.Net = None,
    branches: data.Branches = None,
    from_net: equilibria.FromNet = False,
    gens: data.Gens = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
    loads: data.Loads = None,
    policy: equilibria.Policy = "base",
    horizon: equilibria.Horizon = None,
    foresight: equilibria.Foresight = (),
    information: equilibria.Information = False,
    conjecture: equilibria.Conjecture = None,
    max_shed_mw: equilibria.MaxShedMw = None,
    method: equilibria.Method = "whole",
    full_year: equilibria.FullYear = True,
    jobs: running.Jobs = None,
    scheduler: running.Scheduler = None,
) -> "report.equilibrium.RollingResult | report.equilibrium.LongTermResult":
    """The market equilibrium of firms and consumers, under one policy or several.

    Returns:
        A result whose scalars and `status` are those of the first policy, and whose tables cover
        them all. If a solver fails on any, the status is `failed`.
    """
    from gridils.api.call import Call, names
    from gridils.equilibrium.case import NetPlayers, read_case
    from gridils.equilibrium.long_term_study import find_long_term
    from gridils.equilibrium.policy import LONG_TERM_POLICIES, ROLLING_POLICIES, choose_policies
    from gridils.equilibrium.rolling_study import find_rolling
    from gridils.io.network import builtin_folder
    from gridils.report.equilibrium import LongTermResult, RollingResult
    from gridils.solvers.executor import open_executor

    policy, foresight = names(policy), names(foresight)  # type: ignore[arg-type, assignment]
    call = Call(equilibrium, locals())
    _check(call.arguments)
    source = builtin_folder() / "ireland" / model / "case.toml" if case is None else case
    grid = None
    of_net: NetPlayers | None = None
    if net is not None:
        # These bring in CasADi, which a single node can do without.
        from gridils.equilibrium.net_players import net_consumers, net_plants
        from gridils.equilibrium.network import MarketNetwork
        from gridils.grid.compile import compile_grid
        from gridils.market.book import Book

        grid = compile_grid(net := call.read_net())
        if from_net:
            of_net = {
                "plants": partial(net_plants, Book(net, grid)),
                "consumers": partial(net_consumers, Book(net, grid)),
            }
            source = (
                {"name": grid.name, "rolling": {"hours": 1, "horizon": 1}} if case is None else case
            )
    found = read_case(source, conjecture, of_net)
    for file in found.files if case is not None else ():
        call.record_input(file)
    if max_shed_mw is not None:
        found = found.with_max_shed(float(max_shed_mw))
    usual = ROLLING_POLICIES if model == "rolling" else LONG_TERM_POLICIES
    policies = choose_policies(policy, usual, found.policies)
    if grid is not None:
        wholly = found.from_net == {"plants", "consumers"}
        network = MarketNetwork(grid, found.market.plants, found.market.consumers, wholly)
        found = replace(found, market=replace(found.market, network=network))
    call.done_reading()
    if model == "rolling":
        rolled = find_rolling(found, policies, horizon, sorted(set(foresight)), information)
        return call.result(RollingResult, rolled)
    with open_executor(jobs, scheduler) as executor:
        year = find_long_term(found, policies, horizon, method, full_year, information, executor)
    return call.result(LongTermResult, year)


def _check(given: Mapping[str, Any]) -> None:
    """Refuses options that would have no effect."""
    if given["net"] is None and given["branches"] is not None:
        raise bad_input("options", "branches are given, but no net", "Give the net as well")
    if given["net"] is None and (given["dispatch"] is not None or given["hour"] is not None):
        raise bad_input("--dispatch", "no net is given", "Give --net as well")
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
            fault = f"the {given['model']} model has no use for it"
            raise bad_input(f"--{name.replace('_', '-')}", fault, "Leave it out")
