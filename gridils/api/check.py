"""`gridils.check`."""

from gridils.api.call import Call, NetSource
from gridils.io.tables import TableSource
from gridils.report.check import CheckResult
from gridils.shedding.network_check import check_network


def check(
    net: NetSource,
    *,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
) -> CheckResult:
    """Validate and summarise a network and its study data, solving nothing.

    Faults in the net are listed in `problems`, and any that would stop a study make the status
    `bad_input`. A file or table that cannot be read raises `InputError`.
    """
    call = Call(locals())
    return call.result(CheckResult, check_network(call.read_net(net, loads, gens, branches, buses)))
