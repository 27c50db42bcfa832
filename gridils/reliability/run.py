"""Enumerates the likely states, then samples the rest in rounds until the interval is narrow.

Only this process draws, and a record depends on its cell alone. So the result is that of the seed,
whatever the workers, the cache or a checkpoint.
"""

import json
import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
from scipy import sparse

from gridils.arrays import Floats
from gridils.errors import bad_input
from gridils.io.checkpoints import Arrays
from gridils.reliability.cache import RecordCache
from gridils.reliability.cells import Cell, Cells
from gridils.reliability.components import OutageState
from gridils.reliability.enumeration import likeliest_states, state_count
from gridils.reliability.measures import EMPTY, Record
from gridils.reliability.proposal import HarmSums, ImportanceSampler
from gridils.reliability.tally import Sums, Tally
from gridils.solvers.deadline import Deadline
from gridils.solvers.executor import Executor, Failure

Ending = Literal["enumerated", "precision", "negligible", "time limit", "interrupted"]

_MOST_ENUMERATED = 200_000
# A run that is told to stop still makes so many draws, to have an interval.
_FEWEST_DRAWS = 100
_GROWTH = 0.3
_EXAMPLES, _CUTS_A_ROUND = 6, 5
_SAVE_EVERY_S = 5.0
# Of the year's load.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Effort:
    """In cells and draws, so that it is the same on any machine."""

    enumerated: int
    first_round: int
    #: The draws before a run that has seen next to nothing takes that for the answer.
    draws_without_loss: int

    @classmethod
    def of(cls, cells: Cells) -> "Effort":
        return cls(600, 500, 20_000) if cells.is_linear_dc else cls(150, 200, 3_000)


class CellError(RuntimeError):
    """A cell raised, or kept killing its worker."""


def _discard(_: Arrays) -> None:
    """In place of saving sums that a later run could not go on from."""


class ReliabilityRun:
    def __init__(
        self,
        cells: Cells,
        executor: Executor,
        seed: int = 0,
        progress: Callable[[str], None] = lambda _: None,
        effort: Effort | None = None,
        cache: RecordCache | None = None,
    ) -> None:
        self.cells, self.tally, self._sampler = cells, Tally(cells), ImportanceSampler(cells)
        self._executor, self._seed, self._progress = executor, seed, progress
        self._effort, self._cache = effort or Effort.of(cells), cache or RecordCache()
        #: After each round: the draws, the EENS and its half-width.
        self.history: list[tuple[int, float, float]] = []
        #: Cells that weigh most, each after its weight.
        self.examples: list[tuple[float, Cell]] = []
        self._enumerated: set[OutageState] = set()
        self._deadline, self._enumerate_until_s = Deadline(), math.inf
        self._status = "likely states"
        count = len(cells.components)
        self._hash_weights = np.random.default_rng(0).integers(-(2**62), 2**62, count + 1)

    def until(
        self,
        precision: float,
        time_limit_s: float | None = None,
        save: Callable[[Arrays], None] = lambda _: None,
    ) -> Ending:
        """A `precision` of 0 asks for every state. `save` is given snapshots for `restore`."""
        self._deadline = Deadline(time_limit_s)
        self._enumerate_until_s = self._deadline.left_s / 2
        with self._deadline.catching_interrupt():
            if not self._enumerate(precision == 0, save):
                # A later run is to finish the enumeration, so these draws would be of no use to it.
                save, precision = _discard, precision or math.ulp(0)
            self._enumerate_until_s, saved_at = math.inf, time.monotonic()
            while (ending := self._ending(precision)) is None:
                if time.monotonic() - saved_at > _SAVE_EVERY_S:
                    save(self.snapshot())
                    saved_at = time.monotonic()
                if not self._round(save):
                    return "interrupted" if self._deadline.interrupted else "time limit"
        return ending

    def snapshot(self) -> Arrays:
        notes = json.dumps({"history": self.history, "examples": self.examples})
        return vars(self.tally.sums) | vars(self._sampler.harm_sums) | {"notes": np.array(notes)}

    def restore(self, arrays: Arrays) -> None:
        self.tally.sums = Sums(*(arrays[name] for name in vars(self.tally.sums)))
        self._sampler.restore(HarmSums(*(arrays[name] for name in vars(self._sampler.harm_sums))))
        notes = json.loads(str(arrays["notes"]))
        self.history = [tuple(row) for row in notes["history"]]
        self.examples = [(size, Cell(tuple(s), step)) for size, (s, step) in notes["examples"]]

    def _must_stop(self) -> bool:
        return self._deadline.passed or self._deadline.elapsed_s > self._enumerate_until_s

    def _ending(self, precision: float) -> Ending | None:
        tally, year, effort = self.tally, self.cells.year, self._effort
        if tally.is_complete:
            return "enumerated"
        # Each set of elements that the proposal forces out should have had its turn.
        if tally.draws < np.clip(
            10 * self._sampler.set_count, 2 * effort.first_round, 5 * effort.first_round
        ):
            return None
        (eens, half_width), load_mwh = tally.headline("lost"), year.load_mw.clip(0) @ year.level_h
        is_settled = tally.rest_probability * load_mwh <= precision * eens
        has_seen = tally.network_hits >= 10 and tally.headline("hours").value > 0.01
        if not (is_settled or has_seen or tally.draws >= effort.draws_without_loss):
            return None
        if eens > 0 and half_width <= precision * eens:
            return "precision"
        is_unseen = not tally.sums.hits[0] or eens + half_width < _NEGLIGIBLE * load_mwh
        return "negligible" if is_unseen and tally.draws >= effort.draws_without_loss else None

    def _likely_states(self, every: bool) -> list[tuple[OutageState, float]]:
        components, steps = self.cells.components, len(self.cells.step_share)
        if (count := state_count(components)) * steps > _MOST_ENUMERATED and every:
            fault = f"0 asks for every state and hour, and those are over {_MOST_ENUMERATED:,}"
            raise bad_input("--precision", fault, "Give a fraction, such as 0.01")
        if not every and count * steps > 2 * self._effort.enumerated:
            count = self._effort.enumerated // steps
        states = list(islice(likeliest_states(components), count))
        # In a large grid even the likeliest states are rare, and are better left to the sample.
        return states if sum(probability for _, probability in states) > 0.2 else []

    def _enumerate(self, every: bool, save: Callable[[Arrays], None]) -> bool:
        """False if it was cut short."""
        tally, share, states = self.tally, self.cells.step_share, self._likely_states(every)
        saved_at, is_whole = time.monotonic(), len(states) == state_count(self.cells.components)
        while tally.enumerated < len(states) and not self._must_stop():
            chunk = states[tally.enumerated :][: max(self._most_at_once() // len(share), 1)]
            cells = [Cell(state, step) for state, _ in chunk for step in range(len(share))]
            records = self._records(cells)
            done = [*records, None].index(None) // len(share)
            if done < len(chunk) and not is_whole:
                # What the proposal learns depends on the chunks, so a later run starts this anew.
                save(self.snapshot())
                save = _discard
            cells = cells[: done * len(share)]
            probability = np.outer([p for _, p in chunk[:done]], share).ravel()
            harm = tally.add_exact([r or EMPTY for r in records[: len(cells)]], probability, done)
            self._add_harmful_repairs(cells, records, probability)
            self._learn_from_exact(cells, harm, 1 - sum(p for _, p in states))
            self._keep_examples(cells, records, harm)
            if time.monotonic() - saved_at > _SAVE_EVERY_S:
                save(self.snapshot())
                saved_at = time.monotonic()
        self._enumerated = {state for state, _ in states[: tally.enumerated]}
        tally.is_complete = tally.enumerated == state_count(self.cells.components)
        if tally.enumerated < len(states):
            save(self.snapshot())
        return tally.enumerated >= len(states)

    def _add_harmful_repairs(
        self, cells: list[Cell], records: list[Any], probability: Floats
    ) -> None:
        """Compares each cell with those that one repair leads to."""
        moves = [
            (at, Cell(cell.state[:nth] + cell.state[nth + 1 :], cell.step), component)
            for at, cell in enumerate(cells)
            for nth, component in enumerate(cell.state)
        ]
        repaired = list(dict.fromkeys(cell for _, cell, _ in moves))
        found = dict(zip(repaired, self._records(repaired, len(repaired), skip=False), strict=True))
        repairs = self.cells.components.rates_per_year[1]
        self.tally.add_harmful_repairs(
            [records[at] for at, _, _ in moves],
            [found[cell] or EMPTY for _, cell, _ in moves],
            np.array([probability[at] * repairs[component] for at, _, component in moves]),
        )

    def _learn_from_exact(self, cells: list[Cell], harm: Floats, rest: float) -> None:
        """What harms among the likely states will do so with more out. It counts as one round."""
        components, harmful = self.cells.components, np.flatnonzero(harm)
        first = components.count.cumsum() - components.count
        down = np.zeros((len(harmful), len(components.of_member)), dtype=np.int64)
        for row, state in enumerate(cells[at].state for at in harmful):
            down[row, [first[at] + state[:nth].count(at) for nth, at in enumerate(state)]] = 1
        step = np.array([cells[at].step for at in harmful], dtype=np.int64)
        harm = harm[harmful] * max(rest, 0) * self._effort.first_round
        self._sampler.learn(sparse.csr_array(down), step, harm, None)

    def _most_at_once(self) -> int:
        """So that the draws and records of a round stay within some tens of megabytes."""
        cells = self.cells
        width = len(cells.components.of_member) + 5 * len(cells.year.study.grid.buses)
        return int(np.clip(3_000_000 // width, 100, 40 * self._effort.first_round))

    def _round(self, save: Callable[[Arrays], None]) -> bool:
        """False if it was cut short. It then counts up to its first draw that is not solved."""
        tally, of_member = self.tally, self.cells.components.of_member
        count = min(max(int(_GROWTH * tally.draws), self._effort.first_round), self._most_at_once())
        draws = self._sampler.draw(np.random.default_rng([self._seed, tally.draws]), count)
        codes = draws.down @ self._hash_weights[of_member] + draws.step * self._hash_weights[-1]
        _, first, cell = np.unique(codes, return_index=True, return_inverse=True)
        first, cell = np.sort(first), first.argsort().argsort()[cell]
        ends, down = draws.down.indptr.tolist(), of_member[draws.down.indices].tolist()
        cells = [
            Cell(tuple(down[ends[at] : ends[at + 1]]), step)
            for at, step in zip(first.tolist(), draws.step[first].tolist(), strict=True)
        ]
        records = self._records(cells, int(first.searchsorted(_FEWEST_DRAWS - tally.draws)))
        # Later rounds have learnt more, and count for more. That is fixed before they are drawn.
        emphasis = tally.draws + count
        if is_cut := None in records or (self._must_stop() and tally.draws >= _FEWEST_DRAWS):
            save(self.snapshot())
            # States that are quick to solve are the safe ones, so none may jump the queue.
            count = int([*first, count][[*records, None].index(None)])
        if count:
            solved = [record or EMPTY for record in records]
            harm = tally.add_draws(solved, cell[:count], draws.weight[:count], emphasis)
            for at in () if is_cut else self._sampler.outliers(draws, harm)[:_CUTS_A_ROUND]:
                members = draws.down.indices[ends[at] : ends[at + 1]].tolist()
                self._sampler.add_cut(self._cut_among(members, cells[cell[at]], solved[cell[at]]))
            self._sampler.learn(draws.down[:count], draws.step[:count], harm, draws.origin[:count])
            self._keep_examples(cells, records, np.bincount(cell[:count], harm, len(cells)) * 1.0)
            eens, half_width = tally.headline("lost")
            self.history.append((tally.draws, eens, half_width))
            self._status = (
                f"EENS {eens:,.5g} ± {half_width:,.2g} MWh a year after {tally.draws:,} draws"
            )
        return not is_cut

    def _cut_among(self, members: list[int], cell: Cell, record: Record) -> list[int]:
        """Those whose repair would take away most of what the network adds to this cell."""
        state = cell.state
        repaired = [Cell(state[:at] + state[at + 1 :], cell.step) for at in range(len(state))]
        records = [each or EMPTY for each in self._records(repaired, len(repaired), skip=False)]
        harm = self.tally.harm_of([*records, record])
        return [member for member, left in zip(members, harm, strict=False) if left < harm[-1] / 2]

    def _records(
        self, cells: list[Cell], at_least: int = 0, skip: bool = True
    ) -> list[Record | None]:
        """None for those left when the run must stop, which is not among the first `at_least`.

        With `skip`, a state that was enumerated counts nothing.
        """
        found = [
            EMPTY if skip and c.state in self._enumerated else self._cache.get(c) for c in cells
        ]
        left = [at for at, record in enumerate(found) if record is None]
        work = self._executor.run(Cells.record, self.cells, [cells[at] for at in left])
        with closing(work):
            for done, (number, record) in enumerate(work, start=1):
                cell = cells[left[number]]
                if isinstance(record, Failure):
                    out = ", ".join(one.id for one in self.cells.components.members(cell.state))
                    raise CellError(
                        f"The state with {out or 'nothing'} out failed: {record.message}"
                    )
                found[left[number]] = record
                self._cache.add(cell, record)
                self._progress(f"{self._status}; solved {done:,} of {len(left):,} more")
                if self._must_stop() and None not in found[:at_least]:
                    break
        return found

    def _keep_examples(self, cells: list[Cell], records: list[Any], harm: Floats) -> None:
        """Those in which the network does most; failing that, any that lose load."""
        kept = {cell: size for size, cell in self.examples}
        lost_at = self.cells.measures.at("lost")
        loses = (
            at
            for at in np.argsort(-harm, kind="stable")
            if records[at] and lost_at in records[at].place[:1]
        )
        kept |= {cells[at]: float(harm[at]) for at in islice(loses, _EXAMPLES)}
        ranked = sorted(((size, cell) for cell, size in kept.items()), reverse=True)
        self.examples = ranked[:_EXAMPLES]
