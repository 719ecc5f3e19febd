"""Dependency order, with a stack of our own so that a chain may be of any length."""

from collections.abc import Callable, Container, Iterable, Iterator


class Circle(Exception):
    """Each of `members` needs the next, and the last needs the first."""

    def __init__(self, members: list[str]) -> None:
        super().__init__(members)
        self.members = members


def needed_first(
    roots: Iterable[str], needs: Callable[[str], list[str]], done: Container[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each name with what it needs, after all of those. The caller adds it to `done` before the next."""
    path: dict[str, list[str]] = {}
    pending = [iter(roots)]
    while pending:
        for name in pending[-1]:
            if name in done:
                continue
            if name in path:
                members = list(path)
                raise Circle(members[members.index(name) :])
            path[name] = needs(name)
            pending.append(iter(path[name]))
            break
        else:
            pending.pop()
            if path:
                yield path.popitem()
