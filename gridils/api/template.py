"""`gridils.template`."""

from gridils import report
from gridils.options import data
from gridils.options.study_function import study_function


@study_function
def template(
    net: data.Net,
    *,
    loads: data.Loads = None,
    gens: data.Gens = None,
    branches: data.Branches = None,
    buses: data.Buses = None,
) -> "report.template.TemplateResult":
    """The tables `loads`, `gens`, `branches` and `buses` of a net, to fill in and give a study.

    Each has a row for every element and a column for every value that it can set, holding what
    the net and the given tables have now.
    """
    from gridils.api.call import Call
    from gridils.grid.compile import compile_grid
    from gridils.io.templates import template_table
    from gridils.report.template import TemplateResult, Templates

    call = Call(template, locals())
    found = call.read_net()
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
