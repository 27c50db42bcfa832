"""`gridils.template`."""

from gridils.api.call import Call, NetSource
from gridils.grid.compile import compile_grid
from gridils.io.tables import TableSource
from gridils.io.templates import template_table
from gridils.report.template import TemplateResult, Templates


def template(
    net: NetSource,
    *,
    loads: TableSource | None = None,
    gens: TableSource | None = None,
    branches: TableSource | None = None,
    buses: TableSource | None = None,
) -> TemplateResult:
    """The tables `loads`, `gens`, `branches` and `buses` of a net, to fill in and give a study.

    Each has a row for every element and a column for every value that it can set, holding what
    the net and the given tables have now.
    """
    call = Call(locals())
    found = call.read_net(net, loads, gens, branches, buses)
    compile_grid(found)  # refuses a net that no study could use
    findings = Templates(
        status="solved",
        network=str(found.get("name") or "network"),
        loads=template_table(found, "loads"),
        gens=template_table(found, "gens"),
        branches=template_table(found, "branches"),
        buses=template_table(found, "buses"),
    )
    return call.result(TemplateResult, findings)
