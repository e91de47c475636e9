"""Random choices that are recorded, so that a query can be made again from simpler ones.

Zero is always the simplest choice. The record is a tree with a branch for each part of the query,
so that simplifying one part leaves the others as they were.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Part:
    label: str = ""
    numbers: list[int] = field(default_factory=list)
    parts: list["Part"] = field(default_factory=list)

    def size(self) -> tuple[int, int]:
        """How many choices are not the simplest, and their sum."""
        sizes = [part.size() for part in self.parts]
        sizes += [(1, number) for number in self.numbers if number]
        return sum(size[0] for size in sizes), sum(size[1] for size in sizes)

    def descendants(self) -> Iterator["Part"]:
        for part in self.parts:
            yield part
            yield from part.descendants()

    def simpler(self) -> Iterator["Part"]:
        """Copies with one thing simplified, the largest steps first."""
        if self.size() == (0, 0):
            return
        yield Part(self.label)
        yield from (part for part in self.descendants() if part.label == self.label)
        for at, number in enumerate(self.numbers):
            if number:
                numbers = [*self.numbers[:at], 0, *self.numbers[at + 1 :]]
                yield Part(self.label, numbers, self.parts)
        for at, part in enumerate(self.parts):
            for simpler in part.simpler():
                parts = [*self.parts[:at], simpler, *self.parts[at + 1 :]]
                yield Part(self.label, self.numbers, parts)


class Dice:
    """Draws from a seed, or replays a record and gives zeros where that runs out."""

    def __init__(self, source: str | Part) -> None:
        self._random = Random(source) if isinstance(source, str) else None
        self._replayed = source if isinstance(source, Part) else Part()
        self.record = Part()

    def below(self, limit: int) -> int:
        drawn, replayed = self.record.numbers, self._replayed.numbers
        if self._random:
            drawn.append(self._random.randrange(limit))
        else:
            drawn.append(replayed[len(drawn)] % limit if len(drawn) < len(replayed) else 0)
        return drawn[-1]

    def chance(self, percent: int) -> bool:
        return self.below(100) >= 100 - percent

    def pick(self, options: Sequence[T]) -> T:
        return options[self.below(len(options))]

    def some(self, options: Sequence[T], most: int) -> list[T]:
        """Between one and `most` options, none twice."""
        with self.part("some"):
            picked = [self.pick(options) for _ in range(1 + self.below(most))]
        return list(dict.fromkeys(picked))

    @contextmanager
    def part(self, label: str) -> Iterator[None]:
        record, replayed = self.record, self._replayed
        position = sum(part.label == label for part in record.parts)
        alike = [part for part in replayed.parts if part.label == label]
        self._replayed = alike[position] if position < len(alike) else Part()
        self.record = Part(label)
        record.parts.append(self.record)
        try:
            yield
        finally:
            self.record, self._replayed = record, replayed
