"""Blends of the two sides of several edges, and the one that keeps the state on them all.

Each edge is taken to be on its second side for a share of the time, whatever the others do. So a vector that
depends on the sides is a sum of terms, each times the shares of a group of edges.
"""

import math
from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from hybrid.engines.des.curves import Vector

Group: TypeAlias = tuple[int, ...]  # edges, by their numbers
Terms: TypeAlias = dict[Group, Vector]

# The terms double with each edge, so more edges than this in one rate are taken to add up.
_MOST_TOGETHER = 6
_ROUNDS = 50


class Blend(NamedTuple):
    shares: Vector
    wanted: Vector  # the same before they are kept from 0 to 1; NaN where the second side does not push back
    effects: Vector  # what all of its second side does to the pull through each edge


def groups_of(edges: int, together: Iterable[set[int]]) -> list[Group]:
    """Those that need a term, smallest first. `together` has the edges that stand in each rate."""
    groups: set[Group] = {(), *((edge,) for edge in range(edges))}
    for members in together:
        for size in range(2, len(members) + 1 if len(members) <= _MOST_TOGETHER else 0):
            groups.update(combinations(sorted(members), size))
    return sorted(groups, key=lambda group: (len(group), group))


def terms_of(groups: list[Group], vector: Callable[[Group], Vector]) -> Terms:
    """From the `vector` with just one group on its second side."""
    terms: Terms = {}
    for group in groups:
        term = vector(group)
        for size in range(len(group)):
            for part in combinations(group, size):
                term = [0.0 if a == b else a - b for a, b in zip(term, terms[part], strict=True)]
        terms[group] = term
    return terms


def mixed(terms: Terms, shares: Vector) -> Vector:
    total = list(terms[()])
    for group, term in terms.items():
        if group and (weight := math.prod([shares[edge] for edge in group])):
            for index, part in enumerate(term):
                if part:
                    found = total[index] + weight * part
                    # So that a stock which is its own edge does not move at all.
                    total[index] = 0.0 if abs(found) < 1e-14 * abs(part) else found
    return total


def balance(pulls: Terms) -> Blend:
    """The blend under which nothing pulls the state through any edge, found for one edge after another."""
    size = len(pulls[()])
    blend = Blend([0.5] * size, [math.nan] * size, [0.0] * size)
    shares = blend.shares
    moved = 0.0
    for _ in range(_ROUNDS if size > 1 else 1):
        moved = 0.0
        for edge in range(size):
            rest = effect = 0.0
            for group, term in pulls.items():
                if part := term[edge]:
                    part *= math.prod([shares[other] for other in group if other != edge])
                    rest, effect = (rest, effect + part) if edge in group else (rest + part, effect)
            wanted = -rest / effect if effect < 0 else math.nan
            share = min(max(wanted, 0.0), 1.0) if effect < 0 else float(rest > 0)
            moved = max(moved, abs(share - shares[edge]))
            shares[edge], blend.wanted[edge], blend.effects[edge] = share, wanted, effect
        if moved < 1e-15:
            break
    if size > 1 and (moved >= 1e-15 or math.isnan(sum(blend.wanted))) and (joint := _all_at_once(pulls)):
        return Blend(joint, joint, blend.effects)
    return blend


def _all_at_once(pulls: Terms) -> Vector | None:
    """By Newton's method, for an edge that holds only through what the others do in turn."""
    size = len(pulls[()])
    shares = np.full(size, 0.5)
    for _ in range(8):
        effects = np.zeros((size, size))
        for group, term in pulls.items():
            for edge in group:
                effects[:, edge] += np.multiply(
                    term, math.prod(shares[other] for other in group if other != edge)
                )
        if not (np.isfinite(effects).all() and np.linalg.cond(effects) < 1e10):
            return None
        move = np.linalg.solve(effects, mixed(pulls, shares.tolist()))
        shares -= move
        if not (abs(shares) < 1e6).all():
            return None
        if abs(move).max() < 1e-13:
            holds = ((shares >= 0) & (shares <= 1)).all() and (np.linalg.eigvals(effects).real < 0).all()
            return list(shares.tolist()) if holds else None
    return None
