"""A map as the data that `map.js` gives to Plotly. Elements go by their place in the drawing."""

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from gridils.report.drawing import Drawing, colour_range
from gridils.report.naming import Names
from gridils.report.scenes import AT_LIMIT_PERCENT, HEAVY_PERCENT, NetworkMap, Scene
from gridils.report.text import printable

# Over all scenes, at about eight bytes each.
_MOST_VALUES = 400_000
# What a scene's name, text and legend weigh.
_VALUES_PER_SCENE = 60


class MapData:
    def __init__(self, network_map: NetworkMap, elements: pd.DataFrame, names: Names) -> None:
        self.network_map, self._names, self._drawing = network_map, names, Drawing.of(elements)
        self.bus_count = len(self._drawing.position)
        self.element_at = {key: at for at, key in enumerate(elements.index)}
        self.fit(1)

    def fit(self, share: float) -> None:
        """Keeps the scenes that this share of the usual room holds."""
        self.scenes, left_out = _that_fit(self.network_map, int(share * _MOST_VALUES))
        self.caption = " ".join(filter(None, [self._drawing.caption, left_out]))
        self.scene_at = {
            printable(text): at
            for field in ("name", "key")
            for at, scene in enumerate(self.scenes)
            if (text := getattr(scene, field))
        }

    def data(self) -> dict[str, Any]:
        drawing, elements = self._drawing, self._drawing.elements
        buses = elements.iloc[: len(drawing.position)]
        decimals = 5 - math.floor(math.log10(np.ptp(drawing.position, axis=0).max() or 1))
        edges, rows = drawing.edges()
        shared = self._shared_ranges() if self.network_map.in_time else {}
        return {
            "names": [printable(self._names.of(key)) for key in elements.index],
            "tags": [printable(self._names.tag(key)) for key in buses.index],
            "kv": buses["vn_kv"].fillna(0).tolist(),
            **dict(zip("xy", drawing.position.round(decimals).T.tolist(), strict=True)),
            "aspect": drawing.aspect,
            "bus": drawing.ends[:, 0].tolist(),
            "edges": np.column_stack([rows, edges]).tolist(),
            "off": np.flatnonzero(~elements["in_service"].to_numpy(dtype=bool)).tolist(),
            "heavy": HEAVY_PERCENT,
            "full": AT_LIMIT_PERCENT,
            "inTime": self.network_map.in_time,
            "first": self.scene_at.get(self.network_map.scenes[self.network_map.first].key, 0),
            "choice": self.network_map.choice,
            "scenes": [self._scene(scene, shared) for scene in self.scenes],
        }

    def _scene(self, scene: Scene, shared: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
        colours = []
        for label, given in scene.colours.items():
            if (values := self._values(given))["values"]:
                own = self._range(values["values"], scene.elsewhere.get(label))
                values |= {"range": shared.get(label, own), "elsewhere": scene.elsewhere.get(label)}
                colours.append({"label": label, **values})
        marks = [
            {
                "label": mark.label,
                "shape": mark.shape,
                "at": [self.element_at[key] for key in keys],
                "texts": [printable(texts[key]) for key in keys],
            }
            for mark in scene.marks
            for texts in [mark.texts]
            if (keys := [key for key in texts if key in self.element_at])
        ]
        return {
            "name": printable(self._names.cell(scene.name)),
            "text": printable(self._names.sentence(scene.text)),
            "colours": colours,
            "loading": self._values(scene.loading_percent),
            "out": [self.element_at[key] for key in scene.out if key in self.element_at],
            "outLabel": scene.out_label,
            "marks": marks,
        }

    def _values(self, given: Mapping[str, float]) -> dict[str, Any]:
        """Each element's place is counted from the one before, which keeps the numbers short."""
        found = sorted(
            (self.element_at[key], value)
            for key, value in given.items()
            if key in self.element_at and math.isfinite(value)
        )
        return {
            "steps": np.diff([at for at, _ in found], prepend=0).astype(int).tolist(),
            "values": [float(f"{round(value, 4):.5g}") + 0.0 for _, value in found],
        }

    def _range(self, values: list[float], elsewhere: float | None) -> tuple[float, float]:
        others = (
            [] if elsewhere is None else [elsewhere] * (len(self._drawing.position) - len(values))
        )
        return colour_range(np.array(values + others))

    def _shared_ranges(self) -> dict[str, tuple[float, float]]:
        values: dict[str, list[float]] = {}
        for scene in self.scenes:
            for label, given in scene.colours.items():
                values.setdefault(label, []).extend(filter(math.isfinite, given.values()))
        return {label: colour_range(np.array(found)) for label, found in values.items() if found}


def _that_fit(network_map: NetworkMap, room: int) -> tuple[list[Scene], str]:
    """The scenes that a page can hold, and a sentence if they are not all."""
    scenes = list(network_map.scenes)
    totals = list(
        accumulate(
            _VALUES_PER_SCENE
            + len(scene.loading_percent)
            + sum(map(len, scene.colours.values()))
            + sum(len(mark.elements) for mark in scene.marks)
            for scene in scenes
        )
    )
    if network_map.in_time:
        stride = totals[-1] // room + 1
        kept = scenes[network_map.first % stride :: stride]
    else:
        kept = scenes[: max(sum(total <= room for total in totals), 1)]
    if len(kept) == len(scenes):
        return scenes, ""
    return kept, f"To keep this file small, {len(kept):,} of {len(scenes):,} views are here."
