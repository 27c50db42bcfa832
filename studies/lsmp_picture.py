"""Draws the three buses of docs/lsmp.md, from that page's own example."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

docs = Path(__file__).parents[1] / "docs"
example: dict[str, Any] = {}
exec(re.findall(r"```python\n(.*?)```", (docs / "lsmp.md").read_text("utf-8"), re.S)[0], example)
result = example["result"]

place = {"A": np.array([0.0, 1.0]), "B": np.array([-1.0, 0.0]), "C": np.array([1.0, 0.0])}
figure = Figure(figsize=(6.4, 3.6), layout="constrained")
axes = figure.subplots()
for line in result.branches.itertuples():
    start, end = (
        place[bus] for bus in (line.from_bus, line.to_bus)[:: np.sign(line.p_from_mw).astype(int)]
    )
    is_full = line.loading_percent > 99.9
    colour = "#c0392b" if is_full else "#555555"
    arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 20, "shrinkB": 20}
    axes.annotate("", end, start, arrowprops=arrow)
    text = (
        f"{abs(line.p_from_mw):.0f} MW, at its rating"
        if is_full
        else f"{abs(line.p_from_mw):.0f} MW"
    )
    box = {"color": "white", "pad": 3}
    axes.text(*(start + end) / 2, text, color=colour, ha="center", va="center", bbox=box)
for bus, penalty in zip(
    result.buses.itertuples(), [None, *result.loads.penalty_per_mwh], strict=True
):
    x, y = place[bus.name]
    axes.scatter(x, y, 900, "#1f4e79")
    axes.text(x, y, bus.name, color="white", ha="center", va="center", size=14, weight="bold")
    if penalty is None:
        about, at = f"Generates {result.units.p_mw.sum():.0f} MW", y + 0.3
    else:
        about = f"Load {bus.load_mw:.0f} MW, penalty {penalty:,.0f}\nSheds {bus.shed_mw:.0f} MW"
        at = y - 0.3
    axes.text(x, at, f"LSMP {abs(bus.lsmp):,.0f}", ha="center", va="bottom", size=12, weight="bold")
    axes.text(x, at - 0.02, about, ha="center", va="top")
axes.set(xlim=(-1.7, 1.7), ylim=(-0.6, 1.45))
axes.set_axis_off()
figure.savefig(docs / "images" / "lsmp-three-buses.png", dpi=110)
