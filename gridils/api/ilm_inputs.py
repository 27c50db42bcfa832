"""Reads the study that `ilm` solves and `contracts` audits."""

from pandapower import pandapowerNet

from gridils.api.call import Call
from gridils.ilm.compile import compile_study, with_limits
from gridils.ilm.compile_stability import with_clearing_limits, with_margin_limit
from gridils.ilm.study import IlmSettings, IlmStudy


def read_ilm_study(call: Call) -> tuple[pandapowerNet, IlmStudy]:
    net, settings, given = call.read_net(), call.settings(IlmSettings), call.arguments
    study = compile_study(
        net, settings, **call.arguments_named("contingencies", "types", "subsystems")
    )
    study = with_limits(study, given["limits"])
    margin = call.arguments_named("vsm", "direction", "pickup", "no_slack_q_limit")
    swing = call.arguments_named("cct", "faults", "horizon", "frequency")
    return net, with_clearing_limits(net, with_margin_limit(net, study, **margin), **swing)
