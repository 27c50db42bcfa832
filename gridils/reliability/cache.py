"""Spares a run from solving a cell again."""

from collections import OrderedDict

from gridils.reliability.cells import Cell
from gridils.reliability.measures import Record

_CACHE_BYTES, _ENTRY_BYTES = 64_000_000, 600


class RecordCache:
    """The records last used, within a fixed size."""

    def __init__(self) -> None:
        self._records: OrderedDict[Cell, Record] = OrderedDict()
        self._bytes = 0

    def get(self, cell: Cell) -> Record | None:
        if (record := self._records.get(cell)) is not None:
            self._records.move_to_end(cell)
        return record

    def add(self, cell: Cell, record: Record) -> None:
        self._records[cell] = record
        self._bytes += _ENTRY_BYTES + 12 * len(record.place)
        while self._bytes > _CACHE_BYTES:
            self._bytes -= _ENTRY_BYTES + 12 * len(self._records.popitem(last=False)[1].place)
