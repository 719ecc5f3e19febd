"""From the names that a user gives to those that a model has."""

from collections.abc import Collection, Iterable

from hybrid.errors import ModelError, suggest
from hybrid.model.declared.labels import folded


def spelled_as(name: str, known: Collection[str]) -> str:
    """The one known name that differs at most in case, spaces and underscores; else `name` itself."""
    if name in known:
        return name
    alike = {other for other in known if _loose(other) == _loose(name)}
    return alike.pop() if len(alike) == 1 else name


def array_of(name: object) -> str:
    """`S` for `S[child]`."""
    return str(name).partition("[")[0]


def listed_names(asked: object, option: str) -> list[str]:
    names = [asked] if isinstance(asked, str) else list(asked) if isinstance(asked, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"{option}: {asked!r:.80} cannot be used. Give a name, or a list of names.")
    return names


def outcomes_named(asked: object, known: Collection[str], option: str = "outcomes") -> list[str]:
    """A name with dimensions stands for all its strata."""
    # The columns of samples from elsewhere may be numbers.
    columns = {str(column): column for column in known}
    names, found = {*columns, *map(array_of, columns)}, []
    for name in listed_names(asked, option):
        own = spelled_as(name, names)
        if own not in names:
            raise ModelError(f"{option}: {name!r} is not an outcome. {suggest(name, columns)}")
        found += [own] if own in columns else [column for column in columns if array_of(column) == own]
    return [columns[name] for name in dict.fromkeys(found)]


def _loose(name: str) -> str:
    return folded(name).replace("_", "")
