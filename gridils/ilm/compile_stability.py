"""Adds to a study the limits that `--vsm` and `--cct` ask for."""

from dataclasses import replace

from pandapower import pandapowerNet

from gridils.errors import bad_input, counted
from gridils.ilm.stability_limits import ClearingLimit, MarginLimit
from gridils.ilm.study import IlmStudy
from gridils.options.choices import Direction, Pickup
from gridils.sources import TableSource
from gridils.stability.swing.clearing import longest_clearing_s
from gridils.stability.swing.faults import choose_faults
from gridils.stability.swing.machines import compile_machines
from gridils.stability.swing.study import model_note
from gridils.stability.voltage.growth import compile_rule
from gridils.stability.voltage.study import rule_note


def with_margin_limit(
    net: pandapowerNet,
    study: IlmStudy,
    vsm: float | None,
    direction: Direction,
    pickup: Pickup,
    no_slack_q_limit: bool,
) -> IlmStudy:
    if vsm is None:
        _refuse_strays(
            "--vsm",
            direction=direction != "proportional",
            pickup=pickup != "slack",
            no_slack_q_limit=no_slack_q_limit,
        )
        return study
    rule = compile_rule(
        net,
        study.grid,
        direction,
        pickup,
        slack_q_limit=not no_slack_q_limit,
        devices=study.rules.devices,
        balance=study.rules.balance,
    )
    rule = replace(rule, flow=replace(rule.flow, shares_intact=study.rules.shares_intact))
    notes = (*study.notes, f"For the voltage margin: {rule_note(rule)}")
    return replace(study, limits=(*study.limits, MarginLimit(float(vsm), rule)), notes=notes)


def with_clearing_limits(
    net: pandapowerNet,
    study: IlmStudy,
    cct: float | None,
    faults: TableSource | None,
    horizon: float,
    frequency: float | None,
) -> IlmStudy:
    if cct is None:
        _refuse_strays(
            "--cct",
            faults=faults is not None,
            horizon=horizon != 3,
            frequency=frequency is not None,
        )
        return study
    horizon_s = float(horizon)
    if cct >= longest_clearing_s(horizon_s):
        fault = f"{cct!r} is not a clearing time below {longest_clearing_s(horizon_s):g} s"
        raise bad_input("--cct", fault, "Give seconds, such as 0.14")
    machines = compile_machines(net, study.grid, frequency)
    chosen, notes = choose_faults(study.intact, None, [], faults)
    limits = [ClearingLimit(float(cct), fault, machines, horizon_s) for fault in chosen]
    notes.insert(
        0,
        f"The clearing time applies to {counted(len(chosen), 'fault')} on the intact "
        f"grid. {model_note(machines, horizon_s)}",
    )
    return replace(
        study,
        limits=(*study.limits, *limits),
        notes=(*study.notes, *notes),
        cautions=(*study.cautions, *machines.cautions),
    )


def _refuse_strays(needed: str, **given: bool) -> None:
    for name in (name for name, is_given in given.items() if is_given):
        fault = f"it has no effect without {needed}"
        raise bad_input(f"--{name.replace('_', '-')}", fault, f"Add {needed}, or leave it out")
