"""A few representative years out of many, after section 3.1.3 of Bertsch et al. (2018)."""

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints

_TERCILES = np.array(["lower", "middle", "upper"])


def representative_years(series: Floats, cluster_count: int | None = None) -> pd.DataFrame:
    """For each year (row of `series`): its cluster, tercile and probability as a scenario.

    Each cluster is cut into thirds by mean output. The median year of a third stands for all of
    it, and the others get probability zero.
    """
    cluster, mean = _clusters(series, cluster_count), series.mean(axis=1)
    tercile, probability = np.zeros(len(series), dtype=np.int64), np.zeros(len(series))
    for number in np.unique(cluster):
        members = np.flatnonzero(cluster == number)
        members = members[np.argsort(mean[members], kind="stable")]
        tercile[members] = 3 * (2 * np.arange(len(members)) + 1) // (2 * len(members))
        for third in np.unique(tercile[members]):
            years = members[tercile[members] == third]
            # Of two middle years, the one nearer the mean; so there is no lean to either side.
            middle = years[(len(years) - 1) // 2 : len(years) // 2 + 1]
            chosen = middle[np.argmin(np.abs(mean[middle] - mean[years].mean()))]
            probability[chosen] = len(years) / len(series)
    return pd.DataFrame(
        {"cluster": cluster, "tercile": _TERCILES[tercile], "probability": probability}
    )


def periodograms(series: Floats) -> Floats:
    """The power of each row at every Fourier frequency above zero."""
    return np.abs(np.fft.rfft(series, axis=1)[:, 1:]) ** 2 / series.shape[1]


def _clusters(series: Floats, count: int | None) -> Ints:
    """Complete linkage. By default, the cut that holds over the longest run of distances."""
    from scipy.cluster.hierarchy import cut_tree, linkage  # slow to import, and seldom needed

    if len(series) < 2 or (count is None and len(series) < 3):
        return np.ones(len(series), dtype=np.int64)
    tree = linkage(periodograms(series), method="complete", metric="euclidean")
    if count is None:
        count = len(series) - 1 - int(np.argmax(np.diff(tree[:, 2])))
    return cut_tree(tree, n_clusters=count)[:, 0] + 1
