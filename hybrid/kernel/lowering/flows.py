"""Flows for the kernel: their records, their guards, and the expressions of their rates."""

import math
import sys
from collections import defaultdict
from typing import Any, NamedTuple

from hybrid.errors import at
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import FIRINGS, SPARE
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.means import summed
from hybrid.kernel.lowering.predicted import nearest_whole
from hybrid.model.distributions.laws import LAWS, can_be_negative
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import Draw, Expr, Name, Op, has_draw, op
from hybrid.model.flat import Flow, Move, Stock
from hybrid.model.time.timeline import reads_time

_FINITE = sys.float_info.max
# Up to so many batches in a stage reach a station with unlimited room as batches. More blend into a stream.
_FEW_BATCHES = 64.0


class Flows(NamedTuple):
    records: list[dict[str, Any]]
    amounts: list[tuple[int, Expr]]  # registers to fill with each reading of the rates


def _is_bounded(stock: Stock) -> bool:
    return stock.nonnegative or not stock.continuous


def _is_zero_without(rate: Expr, stock: str, draft: Draft) -> bool:
    factors = [rate]
    for factor in factors[:]:
        while isinstance(factor, Op) and factor.op in ("*", "/"):
            factors += factor.args[1:] if factor.op == "*" else []
            factor = factor.args[0]
        factors.append(factor)
    return Name(stock) in factors and not draft.model.stocks[stock].continuous


def _catalyst(draft: Draft, flow: Flow, move: Move) -> tuple[Expr, Expr]:
    """What a fluid state has of a stock that a flow gives back, and the least that the flow needs of it."""
    content, change = Name(move.stock), op("-", move.gives, move.takes)
    guarded = isinstance(change, float) and change < 0
    if draft.mode.means or guarded or (move.takes == 1.0 and _is_zero_without(flow.rate, move.stock, draft)):
        return content, op("min", move.takes, sys.float_info.min)
    is_real = draft.model.stocks[move.stock].continuous
    return content if is_real else nearest_whole(content), op("-", move.takes, 1e-9)


def gated(draft: Draft, flow: Flow, rate: Expr, real_state: bool) -> Expr:
    """The rate, and 0 while a source lacks the entities. In a fluid state any amount will do."""
    if not flow.stochastic:
        return rate
    if isinstance(rate, Op) and rate.op == "/" and draft.model.is_per_point(rate.args[1]):
        rate = op("*", rate.args[0], op("/", 1.0, rate.args[1]))
    for move in flow.moves:
        content = Name(move.stock)
        if move.takes == 0.0 or has_draw(move.takes) or not _is_bounded(draft.model.stocks[move.stock]):
            continue
        if move.takes == 1.0 and _is_zero_without(flow.rate, move.stock, draft) and real_state:
            continue
        if not real_state:
            # X (X - 1) is negative for half an entity.
            rate = op("max", rate, op("if_else", op("<", content, move.takes), 0.0, -math.inf))
            if move.gives != 0.0:
                rate = Op("gate", (rate, *_catalyst(draft, flow, move)))
        elif not (draft.mode.exact and reads_time(draft.model, move.takes)):
            rate = Op(
                "gate", (rate, content, op("-", move.takes, 0.0 if isinstance(move.takes, float) else 1e-9))
            )
    return rate


class _Lowering:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.amounts: list[tuple[int, Expr]] = []
        self.uses: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.sources = {
            name: n for n, name in enumerate(f.name for f in draft.model.flows.values() if f.stochastic)
        }

    def record(self, flow: Flow) -> dict[str, Any]:
        draft, asm = self.draft, self.draft.asm
        by_lane, fired = self._goes_by_lane(flow), asm.register()
        sums = self._sums(flow) if by_lane else None
        moves = [move for move in flow.moves if by_lane or move.takes != move.gives]
        first, end = draft.extend("moves", [self._move(flow, move, fired, by_lane, sums) for move in moves])
        partner, sign, seen = flow, 1.0, {flow.name}
        while partner.mirror and partner.mirror not in seen:
            partner, sign = draft.model.flows[partner.mirror], -sign
            seen.add(partner.name)
        return {
            "rate": asm.register(),
            "earlier": SPARE if draft.mode.exact else asm.register(),
            "fired": fired,
            "count": asm.names[flow.name],
            "held": draft.held_register(flow.name),
            "first_move": first,
            "end_move": end,
            "stochastic": flow.stochastic,
            "lowest": 0.0 if flow.stochastic else -_FINITE,
            "source": self.sources.get(partner.name, 0),
            "sign": sign,
            "by_lane": by_lane,
            "one_by_one": math.inf if sums is None else self._most_batches(flow),
            "node": NONE,
            "stream": draft.new_streams() if by_lane else 0,
            "true_rate": NONE,
        }

    def _goes_by_lane(self, flow: Flow) -> bool:
        mode = self.draft.mode
        largest_batch = math.inf if mode.exact or mode.means else 1
        for move in flow.moves:
            at_station = move.stock in self.draft.stations
            if not (isinstance(move.takes, float) and isinstance(move.gives, float)):
                if at_station or (flow.stochastic and not mode.means):
                    return True
            elif at_station and not 0 <= move.gives - move.takes <= largest_batch:
                return True
        return False

    def _most_batches(self, flow: Flow) -> float:
        most = 0.0
        for move in flow.moves:
            station = self.draft.model.stocks[move.stock].station
            if station and move.gives not in (0.0, 1.0):
                most = max(most, _FEW_BATCHES if station.servers is station.capacity is None else math.inf)
        return most

    def _sums(self, flow: Flow) -> dict[str, tuple[Expr, Expr]] | None:
        """What all of a stage's firings take and give, where single firings cannot fail or go wrong."""
        count, sums = self.draft.asm.named(FIRINGS), {}
        for move in flow.moves:
            stock, takes, gives = self.draft.model.stocks[move.stock], *map(self.draft.drawn, move[1:])
            total = summed
            if _is_bounded(stock) and not self.draft.mode.means:
                if has_draw(takes):
                    return None
                if isinstance(gives, Draw) and not (gives.law in LAWS and LAWS[gives.law].whole):
                    if can_be_negative(gives) or not stock.continuous:
                        return None
                elif not stock.continuous:
                    total = _summed_whole
            taken, given = total(takes, count), total(gives, count)
            if taken is None or given is None:
                return None
            sums[move.stock] = taken, given
        return sums

    def _register(self, expr: Expr) -> int:
        if isinstance(expr, float):
            return self.draft.asm.constant(expr)
        self.amounts.append((self.draft.asm.register(), expr))
        return self.amounts[-1][0]

    def _move(
        self, flow: Flow, move: Move, fired: int, by_lane: bool, sums: dict[str, tuple[Expr, Expr]] | None
    ) -> dict[str, Any]:
        draft, asm, stock = self.draft, self.draft.asm, self.draft.model.stocks[move.stock]
        takes, gives = draft.drawn(move.takes), draft.drawn(move.gives)
        mean_change = op("-", at_means(gives), at_means(takes))
        change = SPARE if draft.mode.exact and by_lane else self._register(mean_change)
        if _is_bounded(stock) and not draft.mode.exact:
            # The guard reckons with what is sure. What is drawn is looked at firing by firing.
            need = 0.0 if has_draw(takes) else takes
            sure = op("neg", need) if has_draw(takes) or has_draw(gives) else mean_change
            if by_lane and draft.mode.means:
                sure = op("min", sure, 0.0)  # what it brings comes after the other flows have taken theirs
            self.uses[move.stock].append({
                "fired": fired,
                "need": self._register(need),
                "change": change if sure is mean_change else self._register(sure),
                "stochastic": flow.stochastic,
                "lowers": not (isinstance(sure, float) and sure >= 0),
                "reserves": gives != 0.0,
            })  # fmt: skip
        takes, gives = sums[move.stock] if sums else (takes, gives)
        station = draft.stations.get(move.stock)
        return {
            "stock": draft.number_of(move.stock),
            "target": station["incoming"] if station else asm.names[move.stock],
            "change": change,
            "takes": asm.formula(takes if by_lane else None),
            "gives": asm.formula(gives if by_lane else None),
            "taken": asm.register() if by_lane else SPARE,
            "given": asm.register() if by_lane else SPARE,
            "node": NONE,
        }

    def add_guard(self, stock: str, uses: list[dict[str, Any]]) -> None:
        drawn = [use for use in uses if use["stochastic"] and use["lowers"]]
        others = [use for use in uses if not (use["stochastic"] and use["lowers"])]
        continuous = not all(use["stochastic"] for use in uses)
        if not (drawn or continuous):
            return
        fields = ("fired", "need", "change", "stochastic")
        first, end = self.draft.extend("uses", [{key: use[key] for key in fields} for use in drawn + others])
        self.draft.lists["guards"].append({
            "stock": self.draft.number_of(stock),
            "content": self.draft.asm.names[stock],
            "first_use": first,
            "end_drawn": first + len(drawn),
            "end_use": end,
            "reserves": any(use["reserves"] for use in drawn),
            "continuous": continuous,
            "station": stock in self.draft.stations,
        })  # fmt: skip


def _summed_whole(amount: Expr, count: Expr) -> Expr | None:
    """Two firings must not pass half an entity each off as one. A faulty amount stays, to be found."""
    if isinstance(amount, float) or has_draw(amount):
        return summed(amount, count)
    whole = op("round", amount)
    sound = op("<=", op("abs", op("-", amount, op("max", whole, 0.0))), 1e-9)
    return op("if_else", sound, op("*", whole, count), amount)


def lower_flows(draft: Draft) -> Flows:
    lowering, records = _Lowering(draft), draft.lists["flows"]
    for flow in draft.model.flows.values():
        with at(draft.model.place("flows", flow.name)):
            records.append(lowering.record(flow))
    for stock, uses in lowering.uses.items():
        lowering.add_guard(stock, uses)
    draft.facts["random_flows"] = 0 if draft.mode.means else len(lowering.sources)
    moved = {move.stock for flow in draft.model.flows.values() for move in flow.moves}
    draft.facts["whole_moves"] = not any(draft.model.stocks[name].continuous for name in moved)
    draft.facts["by_lane"] = any(record["by_lane"] for record in records)
    draft.facts["real_guards"] = any(guard["continuous"] for guard in draft.lists["guards"])
    return Flows(records, lowering.amounts)
