"""A draft as the plain data of a model file, with the elements of each array gathered under `over`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

from hybrid.formats.draft import Member, ModelDraft
from hybrid.formats.formula import plain_number, written
from hybrid.model.expressions.syntax import quoted
from hybrid.model.expressions.tree import Draw, Lookup, Name, Op

_LISTED = ("value", "initial", "rate")  # the keys that may differ from element to element
_NAMING = ("from", "to", "then")


def draft_document(draft: ModelDraft) -> dict[str, Any]:
    sections: dict[str, dict[str, dict[str, Any]]] = {
        "parameters": {name: {"value": value} for name, value in draft.parameters.items()},
        "variables": {name: {"value": value} for name, value in draft.variables.items()},
        "stocks": draft.stocks,
        "flows": draft.flows,
        "events": draft.events,
    }
    writer = _Writer(draft, sections)
    tables = {
        name: {
            "x": [plain_number(x) for x in table.x],
            "y": [plain_number(y) for y in table.y],
            "interpolate": "linear" if table.linear else "step",
        }
        for name, table in draft.tables.items()
    }
    document: dict[str, Any] = {
        **draft.head,
        "dimensions": {name: list(labels) for name, labels in draft.dimensions.items()},
        "tables": tables,
        **{section: writer.section(entries) for section, entries in sections.items()},
        "run": writer.keys(draft.run),
    }
    return {key: value for key, value in document.items() if value}


class _Writer:
    """An array whose elements differ in more than their values is written as single names: `A[x]`."""

    def __init__(self, draft: ModelDraft, sections: Mapping[str, Mapping[str, dict[str, Any]]]) -> None:
        self._draft = draft
        self._whole: dict[str, list[Member]] = {}
        for section, entries in sections.items():
            if section != "events":
                self._whole.update(self._complete_arrays(entries))
        # Whether stocks and flows are alike depends on which of the arrays that they name are whole.
        while unlike := [
            array
            for array, members in self._whole.items()
            for entries in (draft.stocks, draft.flows)
            if members[0].name in entries and not self._alike(members, entries)
        ]:
            self._whole = {array: members for array, members in self._whole.items() if array not in unlike}

    def section(self, entries: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        section = {}
        for name, keys in entries.items():
            array = self._draft.members.get(name, Member(name)).array
            if array not in self._whole:
                plain = self.keys(keys)
                is_short = len(plain) == 1 and next(iter(plain)) in ("value", "initial")
                section[name] = next(iter(plain.values())) if is_short else plain
            elif array not in section:
                section[array] = self._array(self._whole[array], entries)
        return section

    def keys(self, keys: Mapping[str, Any], within: Member | None = None) -> dict[str, Any]:
        return {key: self._plain(key, value, within) for key, value in keys.items()}

    def _plain(self, key: str, value: Any, within: Member | None) -> Any:
        if isinstance(value, dict) and key == "move":
            return self.keys(value, within)
        if isinstance(value, dict):
            return {self._spelled(within, name, str): self._plain("", v, within) for name, v in value.items()}
        if isinstance(value, Name) and key in _NAMING:
            return self._spelled(within, value.name, str)
        if isinstance(value, float) and math.isfinite(value):
            return plain_number(value)
        if isinstance(value, float | Name | Op | Lookup | Draw):
            return written(value, partial(self._spelled, within))
        return value

    def _spelled(self, within: Member | None, name: str, quote: Callable[[str], str] = quoted) -> str:
        """How `name` is written. In an array's one expression, what broadcasts has no subscript."""
        member = self._draft.members.get(name)
        if member is None or member.array not in self._whole:
            return quote(name)
        if within and _broadcasts(member, within):
            return quote(member.array)
        return f"{quote(member.array)}[{','.join(member.labels)}]"

    def _complete_arrays(self, entries: Mapping[str, Any]) -> dict[str, list[Member]]:
        found = {m.array: m for name in entries if (m := self._draft.members.get(name)) and m.labels}
        arrays = {
            array: [
                first._replace(labels=labels)
                for labels in product(*(self._draft.dimensions[name] for name in first.dimensions))
            ]
            for array, first in found.items()
        }
        return {
            array: members for array, members in arrays.items() if all(m.name in entries for m in members)
        }

    def _alike(self, members: list[Member], entries: Mapping[str, dict[str, Any]]) -> bool:
        rows = (self.keys({k: v for k, v in entries[m.name].items() if k not in _LISTED}, m) for m in members)
        first = next(rows)
        return all(row == first for row in rows)

    def _array(self, members: list[Member], entries: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        dimensions = members[0].dimensions
        rows = [self.keys(entries[member.name], member) for member in members]
        keys = {"over": dimensions[0] if len(dimensions) == 1 else list(dimensions), **rows[0]}
        for key in _LISTED:
            if any(row.get(key) != rows[0].get(key) for row in rows):
                nested = [self._plain(key, entries[member.name][key], None) for member in members]
                for name in reversed(dimensions[1:]):
                    size = len(self._draft.dimensions[name])
                    nested = [nested[start : start + size] for start in range(0, len(nested), size)]
                keys[key] = nested
        return keys


def _broadcasts(member: Member, within: Member) -> bool:
    own = dict(zip(within.dimensions, within.labels, strict=True))
    if len(own) < len(within.dimensions) or len(set(member.dimensions)) < len(member.dimensions):
        return False
    return all(own.get(name) == label for name, label in zip(member.dimensions, member.labels, strict=True))
