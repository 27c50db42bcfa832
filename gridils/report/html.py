"""The report, and the notebook display. A report needs nothing from the network."""

from html import escape

import pandas as pd

from gridils.report.view import View, cell, flat, heading

_HIGHLIGHT_ROWS = 15
# Browsers crawl beyond this; the CSV files hold every row.
_TABLE_ROWS = 3000

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; max-width: 1000px;
       margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin: 1.6em 0 .4em }
.answer { font-size: 1.15em; padding: .7em 1em; background: #eef4fa;
          border-left: 4px solid #1f6fb2 }
.answer.none { background: #fbeeee; border-color: #c0392b }
.answer small { display: block; margin-top: .4em }
.warnings { padding: .6em 1em .6em 2em; background: #fff7e6; border-left: 4px solid #e69f00 }
.notes, .more { color: #55606c }
.scroll { overflow: auto } details .scroll { max-height: 32em }
table { border-collapse: collapse; font-size: .9em; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; border-bottom: 1px solid #dde2e7; text-align: left }
th { position: sticky; top: 0; background: #f5f7f9; cursor: pointer; vertical-align: bottom }
th[aria-sort=ascending]::after { content: " \\25B2" }
th[aria-sort=descending]::after { content: " \\25BC" }
.n { text-align: right } td.n { white-space: nowrap }
summary { cursor: pointer; padding: .25em 0 } svg { width: 100%; height: auto }
.unit { display: block; font-weight: normal; white-space: nowrap; color: #55606c }
@media print { h2 { break-after: avoid } svg, tr { break-inside: avoid }
               details .scroll { max-height: none } details:not([open]) { display: none } }
"""

_SORTING = """
document.addEventListener("click", event => {
  const head = event.target.closest("th");
  if (!head) return;
  const body = head.closest("table").tBodies[0], column = head.cellIndex;
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const text = row => row.cells[column].textContent;
  const value = row => +text(row).replaceAll(",", "").replace("unlimited", "Infinity");
  const order = head.classList.contains("n")
    ? (a, b) => value(a) - value(b) || 0
    : (a, b) => text(a).localeCompare(text(b), undefined, {numeric: true});
  const blanksLast = (a, b) => !text(a) - !text(b);
  body.append(...[...body.rows].sort((a, b) => blanksLast(a, b) || sign * order(a, b)));
});
"""


def report_html(view: View) -> str:
    """The answer and its caveats first, then the charts, then every table."""
    from gridils.report.figures import svg  # matplotlib is slow to import

    findings = view.findings
    charts = [f"<h2>{escape(chart.title)}</h2>{svg(chart)}" for chart in view.charts()]
    record = {
        "options": findings.options,
        "input files (SHA-256)": findings.inputs,
        "versions": findings.versions,
    }
    names = sorted(view.tables, key=lambda name: name == "checks")
    tables = {name.replace("_", " "): flat(view.tables[name]) for name in names} | {
        name: pd.DataFrame({"name": list(values), "value": list(map(str, values.values()))})
        for name, values in record.items()
    }
    folded = [
        f"<details><summary>{escape(name)} ({len(table)})</summary>"
        f"{_table(table, _TABLE_ROWS)}</details>"
        for name, table in tables.items()
        if len(table)
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,"><title>{escape(view.title)}</title>',
            f"<style>{_STYLE}</style></head><body><h1>{escape(view.title)}</h1>",
            _answer(view, "h2"),
            *charts,
            "<h2>Tables</h2>",
            *folded,
            f"<script>{_SORTING}</script></body></html>",
        ]
    )


def notebook_html(view: View) -> str:
    return f"<div><h3>{escape(view.title)}</h3>{_answer(view, 'h4')}</div>"


def _answer(view: View, tag: str) -> str:
    findings = view.findings
    mood = "answer" if findings.status == "solved" else "answer none"
    lead = view.headline.removesuffix(findings.reason) or view.headline
    reason = f"<small>{escape(findings.reason)}</small>" * (lead != view.headline)
    parts = [f'<p class="{mood}">{escape(lead)}{reason}</p>']
    for kind, remarks in (("warnings", findings.warnings), ("notes", view.notes)):
        if remarks:
            items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
            parts.append(f'<ul class="{kind}">{items}</ul>')
    for shown in view.highlights:
        parts.append(f"<{tag}>{escape(shown.title)}</{tag}>{_table(shown.table, _HIGHLIGHT_ROWS)}")
    return "\n".join(parts)


def _heading(column: object) -> str:
    """With its unit on a line of its own, which keeps a column of numbers narrow."""
    name, bracket, unit = escape(heading(column)).partition(" (")
    return name + f'<span class="unit"> ({unit}</span>' * bool(bracket)


def _table(table: pd.DataFrame, most_rows: int) -> str:
    marks = [' class="n"' if kind.kind in "fiu" else "" for kind in table.dtypes]

    def row(tag: str, texts: list[str]) -> str:
        cells = (f"<{tag}{m}>{text}</{tag}>" for m, text in zip(marks, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = row("th", list(map(_heading, table.columns)))
    body = "\n".join(
        row("td", [escape(cell(value)) for value in values])
        for values in table.head(most_rows).itertuples(index=False)
    )
    html = f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    if len(table) > most_rows:
        html += f'<p class="more">The first {most_rows:,} of {len(table):,} rows.</p>'
    return html
