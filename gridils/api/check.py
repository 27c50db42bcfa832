"""`gridils.check`."""

from gridils import report
from gridils.options import data
from gridils.options.study_function import study_function


@study_function
def check(
    net: data.Net,
    *,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
    dispatch: data.Dispatch = None,
    hour: data.Hour = None,
) -> "report.check.CheckResult":
    """Validate and summarise a network and its study data, solving nothing.

    Faults in the net are listed in `problems`, and any that would stop a study make the status
    `bad_input`. A file or table that cannot be read raises `InputError`.
    """
    from gridils.api.call import Call
    from gridils.report.check import CheckResult
    from gridils.shedding.network_check import check_network

    call = Call(check, locals())
    return call.result(CheckResult, check_network(call.read_net()))
