"""The tables of a page. Their cells travel as data, which `tables.js` sorts, filters and shows."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gridils.report.naming import Names, is_bus_column, is_outage_column
from gridils.report.page.network import MapData
from gridils.report.scenes import ids_of
from gridils.report.text import cell, heading
from gridils.report.view import flat

# Of any one table, and of the folded ones together, which get more room in a large network.
_MOST_CELLS, _MOST_FOLDED_CELLS, _CELLS_PER_BUS = 150_000, 600_000, 300
_FOLDED_ROWS, _DETAIL_ROWS = 25, 10
_KIND_OF_TABLE = {"buses": "bus", "weak_buses": "bus", "loads": "load"}


class PageTables:
    """Each method gives the HTML of a table, and adds its cells to `data`."""

    def __init__(self, names: Names, drawn: MapData | None, share: float) -> None:
        """Long tables get that share of the usual room."""
        self._names, self._drawn, self._share = names, drawn, share
        self._most_cells = int(share * _MOST_CELLS)
        self.data: list[dict[str, Any]] = []

    def summary(self, table: pd.DataFrame, rows: int) -> str:
        """Its first rows are in the HTML too, for a reader that runs no scripts."""
        kept = self._names.without_repeats(table.head(self._most_cells // table.shape[1]))
        first = plain_table(self._names.table(kept.head(rows)), len(table))
        return self._add(kept, first, rows=rows, total=len(table))

    def by_scene(self, table: pd.DataFrame) -> str:
        """The first column holds each row's scene. All scenes get the same room."""
        assert self._drawn is not None
        scene = table.iloc[:, 0].map(self._drawn.scene_at)
        table, scene = table[scene.notna()].iloc[:, 1:], scene.dropna().astype(int).to_numpy()
        place = pd.Series(scene).groupby(scene).cumcount().to_numpy()
        room = np.cumsum(np.bincount(place)) <= self._most_cells // table.shape[1]
        kept = place < max(room.sum(), 1)
        scenes = {"scene": scene[kept].tolist(), "totals": np.bincount(scene).tolist()}
        return self._add(table[kept], plain_table(table.head(0), 0), rows=_DETAIL_ROWS, **scenes)

    def folded(self, tables: Mapping[str, pd.DataFrame]) -> str:
        """Small tables are whole, and the large ones share the room that is left."""
        shown = {name: self._flat(name, table) for name, table in tables.items() if len(table)}
        buses = self._drawn.bus_count if self._drawn else 0
        usual = min(max(_CELLS_PER_BUS * buses, _MOST_CELLS), _MOST_FOLDED_CELLS)
        room, html = int(self._share * usual), {}
        for done, name in enumerate(sorted(shown, key=lambda name: shown[name].size)):
            table = shown[name]
            kept = table.head(room // (len(shown) - done) // table.shape[1])
            room -= kept.size
            empty, is_named = plain_table(kept.head(0), 0), name != "options"
            body = self._add(kept, empty, is_named, rows=_FOLDED_ROWS, total=len(table))
            title = f"{escape(name.replace('_', ' '))} ({len(table):,})"
            html[name] = f"<details><summary>{title}</summary>{body}</details>"
        return "\n".join(html[name] for name in shown)

    def _flat(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """An index of elements becomes a column of their ids."""
        index = list(table.index.names)
        is_elements = index == ["table", "index"] or (index == ["index"] and name in _KIND_OF_TABLE)
        if not is_elements or "element" in table or not self._names.knows_any:
            return flat(table).drop(columns="element_id", errors="ignore")
        shown = table.reset_index(drop=True)
        shown.insert(0, "element", ids_of(table, _KIND_OF_TABLE.get(name, "")))
        return shown

    def _add(self, table: pd.DataFrame, html: str, is_named: bool = True, **more: object) -> str:
        columns = [self._column(str(name), cells, is_named) for name, cells in table.items()]
        self.data.append({"columns": columns, "count": len(table), **more})
        return f'<div class="table" data-table="{len(self.data) - 1}">{html}</div>'

    def _column(self, name: str, cells: pd.Series, is_named: bool) -> dict[str, Any]:
        """Each text once, with the one that each row has, and what a click on it leads to."""
        if cells.dtype.kind in "fiub":
            codes, values = pd.factorize(cells, use_na_sentinel=False)
            texts = list(map(cell, values.tolist()))
            if 2 * len(texts) > len(cells):
                return {"texts": [texts[code] for code in codes.tolist()]}
            return {"texts": texts, "codes": codes.tolist()}
        codes, values = pd.factorize(cells.map(cell))
        texts = values.tolist()
        column = {"texts": texts, "codes": codes.tolist()}
        if is_named and name != "id":
            column["texts"] = [cell(self._names.in_column(name, text)) for text in texts]
        if (drawn := self._drawn) is None:
            return column
        scenes = [drawn.scene_at.get(text, -1) for text in texts if not drawn.network_map.in_time]
        if (is_outage_column(name) or name == "elements") and max(scenes, default=-1) >= 0:
            return column | {"scenes": scenes}
        start = "bus " if is_bus_column(name) else ""
        ids = ("".join(self._names.ids_in(start + text)[:1]) or text for text in texts)
        elements = [drawn.element_at.get(key, -1) for key in ids]
        return column | {"elements": elements} if max(elements, default=-1) >= 0 else column


def plain_table(table: pd.DataFrame, total: int) -> str:
    """These are the first rows of `total`."""
    marks = [' class="n"' if kind.kind in "fiu" else "" for kind in table.dtypes]

    def row(tag: str, texts: list[str]) -> str:
        cells = (f"<{tag}{m}>{text}</{tag}>" for m, text in zip(marks, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = row("th", list(map(_heading, table.columns)))
    body = "\n".join(
        row("td", [escape(cell(value)) for value in values])
        for values in table.itertuples(index=False)
    )
    more = f"The first {len(table):,} of {total:,} rows." if total > len(table) else ""
    return (
        f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
        f'<p class="more">{more}</p>'
    )


def _heading(column: object) -> str:
    """With its unit on a line of its own, which keeps a column of numbers narrow."""
    name, bracket, unit = escape(heading(column)).partition(" (")
    return f'{name}<span class="unit"> ({unit}</span>' if bracket else name
