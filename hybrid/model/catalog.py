"""The declared names of a model with their dimensions, and the flat names of their strata."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from hybrid import limits
from hybrid.errors import ModelError, at, suggest
from hybrid.model.declared.sections import dimensions_of
from hybrid.model.expressions.syntax import Reference, parse, shown

NAMED_SECTIONS = ("parameters", "variables", "stocks", "flows", "events", "outputs")
# The second axis of a repeated dimension is its name and this mark, which no user's name can hold.
AGAIN = "\x02"

Axes = tuple[str, ...]


def dimension_of(axis: str) -> str:
    return axis.removesuffix(AGAIN)


def axes_of(dimensions: Sequence[str]) -> Axes:
    plain = [dimension_of(axis) for axis in dimensions]
    return tuple(name + AGAIN * (name in plain[:index]) for index, name in enumerate(plain))


def spelled(axes: Axes) -> str:
    return " and ".join(map(dimension_of, axes)) or "no dimension"


class Entry(NamedTuple):
    section: str
    axes: Axes
    strata: tuple[str, ...]  # flat names, with the last axis running fastest


@dataclass
class Catalog:
    labels: dict[str, dict[str, int]] = field(default_factory=dict)  # by dimension, each with its position
    entries: dict[str, Entry] = field(default_factory=dict)
    owners: dict[str, str] = field(default_factory=dict)  # the declared name of each flat name

    def length(self, axis: str) -> int:
        return len(self.labels[dimension_of(axis)])

    def size(self, axes: Axes) -> int:
        return math.prod(map(self.length, axes))

    def section_of(self, flat_name: str) -> str | None:
        return self.entries[self.owners[flat_name]].section if flat_name in self.owners else None

    def positions(self, axes: Axes, target: Axes, fixed: Mapping[str, int] | None = None) -> list[int]:
        """For each stratum over `target`, where its item lies in an array over `axes`.

        `fixed` gives the position along those of `axes` that do not follow `target`.
        """
        strides = {axis: self.size(axes[index + 1 :]) for index, axis in enumerate(axes)}
        found = [sum(strides.pop(axis) * position for axis, position in (fixed or {}).items())]
        for axis in target:
            steps = [strides.get(axis, 0) * position for position in range(self.length(axis))]
            found = [start + step for start in found for step in steps]
        return found

    def select(self, name: str, labels: Sequence[str]) -> Entry:
        """The strata of `name[labels]`. A dimension that gets no label stays whole."""
        entry = self.entries[name]
        if not labels:
            return entry
        if len(labels) > len(entry.axes):
            raise ModelError(
                f"{shown(name)} is over {spelled(entry.axes)}, so [{', '.join(labels):.80}] has too many "
                "labels. Give at most one for each dimension in its `over`."
            )
        fixed: dict[str, int] = {}
        for index, label in enumerate(labels):
            choices = entry.axes[index : index + 1] if len(labels) == len(entry.axes) else entry.axes
            fixed.update(self._label(name, label, [axis for axis in choices if axis not in fixed]))
        rest = tuple(axis for axis in entry.axes if axis not in fixed)
        strata = tuple(entry.strata[position] for position in self.positions(entry.axes, rest, fixed))
        return Entry(entry.section, axes_of(rest), strata)

    def _label(self, name: str, label: str, axes: Sequence[str]) -> dict[str, int]:
        holders = [axis for axis in axes if label in self.labels[dimension_of(axis)]]
        if len(holders) > 1:
            raise ModelError(
                f"{shown(label)} fits more than one dimension of {shown(name)}. Give a label for each "
                "dimension, in order, with * for one that stays whole."
            )
        if holders:
            return {holders[0]: self.labels[dimension_of(holders[0])][label]}
        if label == "*" or label in map(dimension_of, axes):
            return {}
        known = [known for axis in axes for known in self.labels[dimension_of(axis)]]
        raise ModelError(f"{shown(name)} has no label {shown(label)}. {suggest(label, known)}")

    def find(self, text: str, *sections: str) -> Entry:
        """What a key such as `to` or `set` names: a declared name as it stands, or some of its strata."""
        name, labels = self.split(text)
        wanted = " or ".join(section.removesuffix("s") for section in sections)
        if name not in self.entries:
            known = [known for known, entry in self.entries.items() if entry.section in sections]
            raise ModelError(f"there is no {wanted} {shown(name)}. {suggest(name, known)}")
        section = self.entries[name].section
        if section not in sections:
            raise ModelError(
                f"{shown(name)} is declared in {section}, and is not a {wanted}. Name a {wanted}."
            )
        return self.select(name, labels)

    def split(self, text: str) -> tuple[str, tuple[str, ...]]:
        if text in self.entries:
            return text, ()
        name, bracket, rest = text.partition("[")
        try:
            node = parse(f"_[{rest}" if name in self.entries and bracket else text)
        except ModelError:
            return text, ()
        if not isinstance(node, Reference) or node.member:
            return text, ()
        return (name if name in self.entries else node.name), node.labels


def catalog_of(sections: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Catalog:
    dimensions = {name: keys["labels"] for name, keys in sections["dimensions"].items()}
    lengths = {
        name: labels if isinstance(labels, int) else len(labels) for name, labels in dimensions.items()
    }
    limits.STRATA.check(sum(lengths.values()), "dimensions: the number of labels")
    shapes = _shapes(sections, lengths)
    catalog = Catalog()
    for name, labels in dimensions.items():
        texts = map(str, range(labels)) if isinstance(labels, int) else labels
        catalog.labels[name] = {label: position for position, label in enumerate(texts)}
    for name, (section, over) in shapes.items():
        combinations = product(*(catalog.labels[dimension] for dimension in over))
        strata = tuple(f"{name}[{','.join(labels)}]" for labels in combinations) if over else (name,)
        catalog.entries[name] = Entry(section, axes_of(over), strata)
        for stratum in strata:
            if stratum in catalog.owners or (over and stratum in shapes):
                raise ModelError(f"{section}.{name}: two things are named {shown(stratum)}. Rename one.")
            catalog.owners[stratum] = name
    return catalog


def _shapes(
    sections: Mapping[str, Mapping[str, Mapping[str, Any]]], lengths: Mapping[str, int]
) -> dict[str, tuple[str, Axes]]:
    """The section and dimensions of each name, with the total size checked before anything is built."""
    shapes, total = {}, 0
    for section in NAMED_SECTIONS:
        for name, keys in sections[section].items():
            over = dimensions_of(keys)
            with at(f"{section}.{name}"):
                limits.NESTING.check(len(over), "the number of dimensions")
                for dimension in over:
                    if dimension not in lengths:
                        remedy = suggest(dimension, lengths, "Declare it in [dimensions].")
                        raise ModelError(f"over: there is no dimension {shown(dimension)}. {remedy}")
                    if over.count(dimension) > 2:
                        raise ModelError(f"over: {shown(dimension)} can stand twice at most. Take one out.")
                total += math.prod(lengths[dimension] for dimension in over)
                limits.STRATA.check(total, "with this, the size of the model")
            shapes[name] = (section, over)
    return shapes
