"""How far an outage may stay past its limits, and how hard the search tries to bring it nearer."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.points import Key, Snapshot


@dataclass(frozen=True)
class Leeway:
    #: The excess that each row may have; none where a key is missing. One entry stands for all.
    allowed_excess: dict[Key, Floats] = field(default_factory=dict)
    #: Within that, relief is bought at up to this many times the dearest control's price, if that
    #: control were in the best place. Where a key is missing, none is bought.
    effort: dict[Key, float] = field(default_factory=dict)

    def free(self, key: Key, rows: Ints | slice) -> Floats | float:
        """The excess that counts for nothing."""
        return 0.0 if key in self.effort else self._allowed(key, rows)

    def priced(self, key: Key, rows: Ints) -> Floats | float:
        """The excess that is allowed at a price."""
        return self._allowed(key, rows) if key in self.effort else 0.0

    def trying(self, keys: Iterable[Key], effort: float) -> "Leeway":
        return replace(self, effort=self.effort | dict.fromkeys(keys, effort))

    def widened(self, snapshot: Snapshot, keys: Iterable[Key]) -> "Leeway":
        """With room for what these limits show in `snapshot`."""
        allowed = dict(self.allowed_excess)
        for key in keys:
            if (excess := excess_left(snapshot, key)) is not None:
                allowed[key] = np.maximum(allowed.get(key, 0), excess)
        return replace(self, allowed_excess=allowed)

    def held_at(self, snapshot: Snapshot, watched: Iterable[Key]) -> "Leeway":
        """What was tried may stay as far out as `snapshot` leaves it, and no further."""
        allowed = {
            key: excess for key, excess in self.allowed_excess.items() if key not in self.effort
        }
        return Leeway(allowed).widened(snapshot, (key for key in watched if key in self.effort))

    def _allowed(self, key: Key, rows: Ints | slice) -> Floats | float:
        if (allowed := self.allowed_excess.get(key)) is None:
            return 0.0
        return allowed.item() if len(allowed) == 1 else allowed[rows]


def excess_left(snapshot: Snapshot, key: Key) -> Floats | None:
    """Zero for the rows that are met; None if all are, or none can be read."""
    limit, reading = snapshot.study.limits[key[1]], snapshot.reading(key)
    if reading is None:
        return None
    excess = limit.excess(reading)
    broken = excess > limit.tolerance
    return np.where(broken, excess, 0.0) if broken.any() else None
