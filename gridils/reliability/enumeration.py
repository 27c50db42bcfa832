"""The outage states in the order of their probability."""

import heapq
import math
from collections.abc import Iterator

from gridils.reliability.components import Components, OutageState


def state_count(components: Components) -> int:
    return math.prod(count + 1 for count in components.count.tolist())


def likeliest_states(components: Components) -> Iterator[tuple[OutageState, float]]:
    """Every state once, with its probability. Each costs three entries of a heap."""
    # For each component, how many members are down, from the likeliest number to the least likely.
    choices = []
    for at, each in enumerate(components.each):
        count, p = len(each.members), each.probability
        by_down = [
            (math.log(math.comb(count, k)) + k * math.log(p) + (count - k) * math.log1p(-p), k)
            for k in range(count + 1)
        ]
        choices.append((at, sorted(by_down, reverse=True)))
    choices.sort(key=lambda choice: choice[1][0][0] - choice[1][1][0])
    usual = {at: by_down[0][1] for at, by_down in choices if by_down[0][1]}
    top = sum(by_down[0][0] for _, by_down in choices)

    # A state is its departures from the likeliest one: a place in `choices`, and a rank there.
    heap: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    while heap:
        fall, departures = heapq.heappop(heap)
        down = usual | {choices[place][0]: choices[place][1][rank][1] for place, rank in departures}
        yield tuple(at for at in sorted(down) for _ in range(down[at])), math.exp(top - fall)
        place, rank = departures[-1] if departures else (-1, 0)
        successors = []
        if departures and rank + 1 < len(choices[place][1]):
            successors.append((*departures[:-1], (place, rank + 1)))
        if place + 1 < len(choices):
            successors.append((*departures, (place + 1, 1)))
            if rank == 1:
                successors.append((*departures[:-1], (place + 1, 1)))
        for successor in successors:
            falls = (choices[at][1][0][0] - choices[at][1][nth][0] for at, nth in successor)
            heapq.heappush(heap, (sum(falls), successor))
