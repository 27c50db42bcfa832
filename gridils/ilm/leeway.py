"""How far an outage may stay past its limits, and how hard the search tries to bring it nearer."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.points import Key, Snapshot


@dataclass(frozen=True)
class Leeway:
    #: The excess that each row may have; none where a key is missing. One entry stands for all.
    most: dict[Key, Floats] = field(default_factory=dict)
    #: Within that, relief is bought at up to this many times the dearest control's price, if that
    #: control were in the best place. Where a key is missing, none is bought.
    effort: dict[Key, float] = field(default_factory=dict)

    def free(self, key: Key, rows: Ints | slice) -> Floats | float:
        """The excess that counts for nothing."""
        return 0.0 if key in self.effort else self._most(key, rows)

    def priced(self, key: Key, rows: Ints) -> Floats | float:
        """The excess that is allowed at a price."""
        return self._most(key, rows) if key in self.effort else 0.0

    def trying(self, keys: Iterable[Key], effort: float) -> "Leeway":
        return replace(self, effort=self.effort | dict.fromkeys(keys, effort))

    def widened(self, snapshot: Snapshot, keys: Iterable[Key]) -> "Leeway":
        """With room for what these limits show in `snapshot`."""
        most = dict(self.most)
        for key in keys:
            if (excess := excess_left(snapshot, key)) is not None:
                most[key] = np.maximum(most.get(key, 0), excess)
        return replace(self, most=most)

    def held_at(self, snapshot: Snapshot, watched: Iterable[Key]) -> "Leeway":
        """What was tried may stay as far out as `snapshot` leaves it, and no further."""
        most = {key: excess for key, excess in self.most.items() if key not in self.effort}
        return Leeway(most).widened(snapshot, (key for key in watched if key in self.effort))

    def _most(self, key: Key, rows: Ints | slice) -> Floats | float:
        if (most := self.most.get(key)) is None:
            return 0.0
        return most.item() if len(most) == 1 else most[rows]


def excess_left(snapshot: Snapshot, key: Key) -> Floats | None:
    """Zero for the rows that are met; None if all are, or none can be read."""
    limit, reading = snapshot.study.limits[key[1]], snapshot.reading(key)
    if reading is None:
        return None
    excess = limit.excess(reading)
    broken = excess > limit.tolerance
    return np.where(broken, excess, 0.0) if broken.any() else None
