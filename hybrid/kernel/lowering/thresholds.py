"""What a step must not pass unseen, and the tapes that tell whether it may.

A threshold is an expression that keeps its value for a while and then jumps, and that can jump inside a
step. A *condition* is one that something waits for: a `when`, `stop` or `first_time`. A *gate* is any
other, such as a comparison in a rate.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any

from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import BLURRED, BOUNDS_END, BOUNDS_START, BRIEF
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.reach import Reach
from hybrid.kernel.lowering.slight_gates import slight_gates
from hybrid.kernel.lowering.steep_parts import Widened, may_be_steep, steep_parts
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.piecewise import LOGIC, ROUNDINGS
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, children, has_draw, names_in, op
from hybrid.model.flat import FlatModel, Flow, Station, Watch, rounded_down
from hybrid.model.moves import names_of, stations_of
from hybrid.model.time.bounds import Bounds

_TESTS = (*COMPARISONS, *LOGIC)
# A rounded number above this changes by so small a share of itself that it counts as smooth.
_LARGEST_STAIR = 32.0


def truth(expr: Expr) -> Expr:
    return expr if isinstance(expr, Op) and expr.op in _TESTS else op("!=", expr, 0.0)


def _conditions(draft: Draft) -> Iterator[tuple[Expr, Expr | None]]:
    """Each with what is true once it has been met, or None if it can be met again."""
    model = draft.model
    for event, record in zip(model.events.values(), draft.lists["events"], strict=True):
        if event.when is not None:
            yield event.when, draft.asm.named(record["triggered"]) if event.once else None
    for name, watch in model.watches.items():
        if watch.kind == "first_time":
            yield watch.expr, op("==", Name(name), Name(name))
    if model.stop is not None:
        yield model.stop, 0.0


class _Gates:
    """Finds the outermost jumps of expressions, looking through variables."""

    def __init__(self, model: FlatModel) -> None:
        self.found: dict[Expr, None] = {}
        self._model, self._seen = model, set[tuple[str, bool]]()
        self._signed = {
            name for name, stock in model.stocks.items() if stock.continuous and not stock.nonnegative
        }

    def search(self, expr: Expr, with_poles: bool = False) -> None:
        """`with_poles`, a divisor that can change sign counts too: no error estimate sees a pole coming."""
        pending = [expr]
        for node in pending:
            if type(node) is Name:
                if node.name in self._model.variables and (node.name, with_poles) not in self._seen:
                    self._seen.add((node.name, with_poles))
                    pending.append(self._model.variables[node.name])
            elif type(node) is not float:
                pending += self._inside(node, with_poles)

    def _inside(self, node: Expr, with_poles: bool) -> tuple[Expr, ...]:
        """Note the node's own jump, and return the parts that can add further ones."""
        args = children(node)
        if isinstance(node, Lookup) and not node.table.linear:
            self.found[node] = None
            return ()
        name = node.op if isinstance(node, Op) else ""
        if name in _TESTS or name in ROUNDINGS:
            self.found[node] = None
            return () if name in _TESTS else args
        if name == "if_else":
            self.found[truth(args[0])] = None
            return args[1:]
        if name == "%":
            self.found[node] = None
            # What is left of a large rounded number is no longer smooth.
            self.found |= {op("%", x, 1.0): None for arg in args for x in _rounded_parts(arg)}
        elif with_poles and self._signed and (name == "/" or (name == "^" and _is_negative(args[1]))):
            divisor = args[name == "/"]
            if not self._signed.isdisjoint(self._model.reads(divisor)):
                self.found[op(">", divisor, 0.0)] = None
        return args


def _is_negative(expr: Expr) -> bool:
    return isinstance(expr, float) and expr < 0


def _rounded_parts(expr: Expr) -> Iterator[Expr]:
    if isinstance(expr, Op) and expr.op in ROUNDINGS:
        yield op("+", expr.args[0], 0.5) if expr.op == "round" else expr.args[0]
    elif isinstance(expr, Op) and expr.op in ("+", "-"):
        yield from (part for arg in expr.args for part in _rounded_parts(arg))


def readings_of(flows: Iterable[Flow], watches: Iterable[Watch]) -> list[Expr]:
    """What these follow all the time: their rates, and the values of statistics over time."""
    followed = (x for x in watches if x.kind in ("total", "peak", "trough") and not x.is_rough)
    return [*(flow.rate for flow in flows), *(watch.expr for watch in followed)]


def gates_of(
    draft: Draft,
    flows: Iterable[Flow],
    watches: Iterable[Watch],
    stations: Iterable[Station],
    in_kernel: bool = True,
) -> list[Expr]:
    model, gates = draft.model, _Gates(draft.model)
    for flow in flows:
        gates.search(flow.rate, with_poles=draft.mode.means or not flow.stochastic)
        for _, takes, gives in flow.moves:
            for amount in (takes, gives) if type(takes) is not float or type(gives) is not float else ():
                gates.search(amount)
    for expr in readings_of((), watches):
        gates.search(expr)
    # The kernel's stations see one another at each change, and need no help from the step for that.
    seen = {
        *model.parameters,
        *(x for name in stations_of(model) if in_kernel for x in names_of(model, name)),
    }
    for station in stations:
        places = [rounded_down(key) for key in (station.servers, station.capacity) if key]
        for key in (*places, station.stay, station.patience, *dict(station.then).values()):
            if key is not None and not model.reads(key) <= seen:
                gates.search(key)
    return [gate for gate in gates.found if not has_draw(gate)]


def _may_jump(bounds: Bounds, gate: Expr) -> Expr:
    if isinstance(gate, Lookup) and gate.table.period is None:
        # Two readings of a table that counts its steps tell as much as the bounds of the table itself.
        table = Table(gate.table.name, gate.table.x, _steps_so_far(gate.table.y), False)
        return op("<", *(Lookup(table, end) for end in bounds.plainly(gate.arg)))
    if isinstance(gate, Op) and gate.op == "%":
        gate = op("floor", op("/", *gate.args))
    elif isinstance(gate, Op) and gate.op in ROUNDINGS:
        low, high = bounds.plainly(gate)
        is_small = op("and", op("<", low, _LARGEST_STAIR), op(">", high, -_LARGEST_STAIR))
        return 0.0 if low == high else op("and", op("<", low, high), is_small)
    low, high = bounds.plainly(gate)
    return 0.0 if low == high else op("<", low, high)


def level_of(gate: Expr) -> Expr:
    """What stays the same until the gate jumps."""
    if isinstance(gate, Op) and gate.op in ROUNDINGS:
        return op("max", op("min", gate, _LARGEST_STAIR + 1), -_LARGEST_STAIR - 1)
    return op("floor", op("/", *gate.args)) if isinstance(gate, Op) and gate.op == "%" else gate


def _steps_so_far(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(accumulate((float(before != after) for before, after in pairwise(values)), initial=0.0))


def _look(
    draft: Draft,
    conditions: list[tuple[Expr, Expr | None]],
    gates: list[Expr],
    steep: list[Expr],
    quick: bool,
) -> Expr:
    """What is above 0 where a threshold may turn within the step."""
    reach = Reach(draft, quick)
    bounds = Bounds(draft.model, reach, "quick" if quick else "close")
    turns = list(reach.departures)
    for condition, is_met in (pair for pair in conditions if reach.moves(pair[0])):
        low, high = bounds.plainly(truth(condition))
        if low != high:
            may_turn = reach.is_within_reach(condition) or (op("<", low, high) if is_met is None else high)
            turns.append(may_turn if is_met is None else op("if_else", is_met, 0.0, may_turn))
    found = {gate: jump for gate in gates if reach.moves(gate) and (jump := _may_jump(bounds, gate)) != 0.0}
    for gate, is_slight in slight_gates(draft, reach, bounds, [] if quick else list(found)).items():
        found[gate] = op("if_else", is_slight, 0.0, found[gate])
    jumps = [reach.is_within_reach(gate) or jump for gate, jump in found.items()]
    wide = None if quick else Bounds(draft.model, Widened(reach), "wide")
    jumps += [test for part in steep if (test := may_be_steep(part, bounds, wide)) != 0.0]
    if jumps and not quick:
        jumps = [op("if_else", draft.asm.named(BLURRED), 0.0, op("+", *jumps))]
    draft.asm.variables |= bounds.variables | (wide.variables if wide else {})
    return op("+", *turns, *jumps) if turns or jumps else 0.0


def _registers_behind(draft: Draft, expr: Expr) -> set[int]:
    variables, names = draft.asm.variables, names_in(expr)
    found = set(names)
    for name in names:
        fresh = [inner for inner in names_in(variables.get(name, 0.0)) if inner not in found]
        found.update(fresh)
        names += fresh
    return {draft.asm.names[name] for name in found if name not in variables}


def lower_thresholds(draft: Draft) -> dict[str, Any]:
    """The fields of `Policing` that concern them."""
    model = draft.model
    gates = gates_of(draft, model.flows.values(), model.watches.values(), stations_of(model).values())
    steep = steep_parts(draft, readings_of(model.flows.values(), model.watches.values()))
    return lower_looks(draft, list(_conditions(draft)), gates, steep)


def lower_looks(
    draft: Draft, conditions: list[tuple[Expr, Expr | None]], gates: list[Expr], steep: list[Expr]
) -> dict[str, Any]:
    asm, may_depart = draft.asm, draft.mode.embedded and draft.stations.keys() - draft.mode.held
    has_any = conditions or gates or steep or may_depart
    close = _look(draft, conditions, gates, steep, quick=False) if has_any else 0.0
    if close == 0.0:
        return {"quick_look": NONE, "close_look": NONE}
    read, is_random = _registers_behind(draft, close), not draft.mode.means
    window = (BOUNDS_START, BOUNDS_END)
    flows = [
        {
            **{key: record[key] for key in ("rate", "earlier", "fired")},
            "aside": asm.register(),
            "random": is_random and record["stochastic"],
        }
        for record in draft.lists["flows"]
        if record["rate"] in read
    ]
    stations = [
        {"station": number, "aside": asm.register()}
        for number, record in enumerate(draft.stations.values())
        if record["leaving"] in read
    ]
    return {
        "quick_look": asm.tape([], _look(draft, conditions, gates, steep, quick=True)),
        "close_look": asm.tape([], close),
        "flows": flows,
        "stations": stations,
        "has_slight_gates": BRIEF in read,
        "timed": not read.isdisjoint((asm.names[TIME.name], *window)),
        "random": is_random and bool(stations or any(flow["random"] for flow in flows)),
        "only_random": is_random and read.isdisjoint(window) and all(flow["random"] for flow in flows),
    }
