"""Lets whoever asks for a compilation bound it, or end it.

A short text can have a dense Jacobian, so only the work itself shows what a model costs. Its loops report that
here, in operations: a term read, a node made or visited, an entry of a derivative, a line of machine code.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

BATCH = 1024

# Is told of each batch of operations, and may raise.
watcher: ContextVar[Callable[[int], None] | None] = ContextVar("watcher", default=None)


def spend(operations: int) -> None:
    if watch := watcher.get():
        watch(operations)


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, at one operation each."""
    return itertools.chain.from_iterable(_batches(iter(items)))


def _batches(items: Iterator[Item]) -> Iterator[list[Item]]:
    while batch := list(itertools.islice(items, BATCH)):
        spend(len(batch))
        yield batch
