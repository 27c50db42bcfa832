"""Which lines of a .con file belong together. A fault in one block never reaches the next."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from gridils.io.psse.statements import Statement

AUTOMATIC = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_OPENERS = ("CONTINGENCY", "SKIP", "DEFAULT", "CATEGORY")


@dataclass(slots=True)
class Block:
    """A statement, and what stands between it and its END."""

    head: Statement
    body: list["Block"] = field(default_factory=list)
    ended: bool = False
    #: For a case, an event that follows its END, and so may have been meant as a part of it.
    stray: Statement | None = None


def blocks(statements: list[Statement]) -> Iterator[Block]:
    """Lines that stand outside any case make one block, up to an END or the next case."""
    stack: list[Block] = []
    for statement in statements:
        first = statement.peek()
        # Within a case, a CATEGORY is an unknown statement, and must not cut off the rest.
        in_case = bool(stack) and stack[0].head.keywords[0] == "CONTINGENCY"
        if stack and first in (*_OPENERS, *AUTOMATIC) and not (in_case and first == "CATEGORY"):
            yield stack[0]
            stack = []
        if statement.is_end:
            if stack:
                closed = stack.pop()
                closed.ended = True
                if not stack:
                    yield closed
        elif first in AUTOMATIC:
            yield Block(statement, ended=True)
        elif not stack:
            stack.append(Block(statement))
        else:
            stack[-1].body.append(block := Block(statement))
            if len(stack) == 1 and statement.keywords[-1] == "DISPATCH":
                stack.append(block)
    yield from stack[:1]
