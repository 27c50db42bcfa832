"""The report, and the notebook display."""

import json
from html import escape
from importlib.resources import files
from typing import Any

import pandas as pd

from gridils.report.page.network import MapData
from gridils.report.page.tables import PageTables, plain_table
from gridils.report.view import View

_HIGHLIGHT_ROWS = 10
# A report stays under 8 MB up to 500 buses and under 15 MB at 2,000, by these shares of its room.
_MOST_BYTES, _BYTES_PER_BUS, _SMALL_BUSES = 7_900_000, 4_600, 500
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)
# The browser itself then refuses to fetch anything. Plotly compiles its WebGL code as it runs.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)


def report_html(view: View) -> str:
    """The answer and its caveats first, then what needs action, the map, charts and every table."""
    network_map, charts = view.network_map(), view.charts()
    if network_map is not None and not view.has_live_map:
        from gridils.report.still_map import map_chart  # matplotlib is slow to import

        charts = [map_chart(network_map, view.elements), *charts]
        network_map = None
    drawn = MapData(network_map, view.elements, view.names) if network_map else None
    figures = []
    for chart in charts:
        from gridils.report.figures import svg

        figures.append(
            f"<section><h2>{escape(chart.title)}</h2><figure>{svg(chart)}</figure></section>"
        )
    most_bytes = _MOST_BYTES + _BYTES_PER_BUS * max(
        drawn.bus_count - _SMALL_BUSES if drawn else 0, 0
    )
    for share in _SHARES:
        if drawn:
            drawn.fit(share)
        page = _page(view, drawn, PageTables(view.names, drawn, share), figures)
        if len(page.encode(errors="replace")) <= most_bytes:
            break
    return page


def _page(view: View, drawn: MapData | None, tables: PageTables, figures: list[str]) -> str:
    summary = [
        f"<section><h2>{escape(shown.title)}</h2>{tables.summary(shown.table, _HIGHLIGHT_ROWS)}"
        "</section>"
        for shown in view.highlights
    ]
    parts = {
        "summary": "\n".join(summary),
        "network": _map_panel(drawn, tables) if drawn else "",
        "charts": "\n".join(figures),
        "basis": f"<h2>Basis and checks</h2>{_remarks('notes', view.notes)}" if view.notes else "",
        "tables": f"<h2>All tables</h2>{tables.folded(_all_tables(view))}",
    }
    links = [f'<a href="#{name}">{name.capitalize()}</a>' for name, html in parts.items() if html]
    scripts = [_asset("tables.js")]
    if drawn:
        from plotly.offline import get_plotlyjs

        scripts += [get_plotlyjs(), _asset("traces.js"), _asset("map.js")]
    data = {"tables": tables.data, "map": drawn.data() if drawn else None}
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,"><title>{escape(view.title)}</title>',
            f"<style>{_asset('report.css')}</style></head>",
            f'<body class="{"mapped" if drawn else ""}"><main>',
            f"<header><h1>{escape(view.title)}</h1><nav>{''.join(links)}</nav>{_answer(view)}</header>",
            *(f'<div id="{name}">{html}</div>' for name, html in parts.items() if html),
            f'</main><script type="application/json" id="data">{_json(data)}</script>',
            *(f"<script>{script}</script>" for script in scripts),
            "</body></html>",
        ]
    )


def notebook_html(view: View) -> str:
    tables = (
        f"<h4>{escape(shown.title)}</h4>"
        + plain_table(view.names.table(shown.table.head(_HIGHLIGHT_ROWS)), len(shown.table))
        for shown in view.highlights
    )
    title, notes = f"<h3>{escape(view.title)}</h3>", _remarks("notes", view.notes)
    return f"<div>{title}{_answer(view)}{''.join(tables)}{notes}</div>"


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _json(data: dict[str, Any]) -> str:
    """With no `<`, so that a name cannot end the element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _answer(view: View) -> str:
    css_class = "answer" if view.findings.status == "solved" else "answer none"
    reason = view.names.sentence(view.findings.reason)
    lead = view.headline.removesuffix(reason) or view.headline
    small = f"<small>{escape(reason)}</small>" if lead != view.headline else ""
    return f'<p class="{css_class}">{escape(lead)}{small}</p>{_remarks("warnings", view.warnings)}'


def _remarks(kind: str, remarks: list[str]) -> str:
    items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _all_tables(view: View) -> dict[str, pd.DataFrame]:
    findings = view.findings
    record = {
        "options": findings.options,
        "input files (SHA-256)": findings.inputs,
        "versions": findings.versions,
    }
    # The other tables show its names.
    names = [name for name in view.tables if name != "network_elements"]
    names.sort(key=lambda name: name == "checks")
    return {name: view.tables[name] for name in names} | {
        name: pd.DataFrame({"name": list(values), "value": list(map(str, values.values()))})
        for name, values in record.items()
    }


def _map_panel(drawn: MapData, tables: PageTables) -> str:
    """`map.js` fills in the controls."""
    network_map, choice = drawn.network_map, escape(drawn.network_map.choice)
    chooser = ""
    if len(drawn.scenes) > 1:
        control = f'<select id="scene" aria-label="Choose the {choice}"></select>'
        if network_map.in_time:
            control = (
                f'<input id="scene" type="range" value="0" max="{len(drawn.scenes) - 1}" '
                f'aria-label="Choose the {choice}">'
            )
        chooser = (
            f'<div class="controls"><label for="scene">{choice.capitalize()}</label>{control}'
            f'<button id="previous" aria-label="Previous {choice}">&lsaquo;</button>'
            f'<button id="next" aria-label="Next {choice}">&rsaquo;</button></div>'
        )
    details = "".join(
        f"<section hidden><h3>{escape(title)}</h3>{tables.by_scene(table)}</section>"
        for title, table in network_map.details.items()
        if len(table)
    )
    return f"""<div class="figure"><h2>{escape(network_map.title)}</h2>{chooser}
<div class="controls"><span class="search"><input id="search" type="search" autocomplete="off"
 placeholder="Find a bus, branch or unit" aria-label="Find on the map"><span id="found"></span>
</span>
<select id="colour" aria-label="Colour the buses by"></select>
<button id="whole">Whole network</button></div>
<p id="about"><strong></strong> <span></span></p>
<noscript><p>The map needs JavaScript.</p></noscript><div id="map"></div>
<p id="picked" hidden></p><p class="more">{escape(drawn.caption)}</p></div>{details}"""
