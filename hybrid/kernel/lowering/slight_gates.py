"""Gates whose crossing is too slight a matter to be found firing by firing.

`I > 100000` in a rate switches back and forth hundreds of times as I goes by, and nothing depends on each
time. So it may switch inside a brief step, whose error falls with `dt`. That is not so for a count that
moves one way, which the gate may stop dead, nor for gates on counts that one flow moves, which may enclose a
band.
"""

from collections import Counter

from hybrid.kernel.layout.registers import BRIEF
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.reach import Reach
from hybrid.model.expressions.tree import Expr, Name, Op, op
from hybrid.model.time.bounds import Bounds

# A count must move each way at least so often in a brief step, and by at most this share of itself.
_MANY_CHANGES, _SLIGHT = 15.0, 0.02


def slight_gates(draft: Draft, reach: Reach, bounds: Bounds, gates: list[Expr]) -> dict[Expr, Expr]:
    """For each gate that can be slight: what is true where it is so in the present step."""
    if draft.mode.means or draft.mode.embedded:
        return {}
    readers = Counter(name for gate in gates for name in reach.movers_of(gate))
    found: dict[Expr, Expr] = {}
    for gate in gates:
        is_order = isinstance(gate, Op) and gate.op in ("<", "<=", ">", ">=")
        if not is_order or any(readers[name] > 1 for name in reach.movers_of(gate)):
            continue
        assert isinstance(gate, Op)
        sums = [part for side in gate.args for part in _moving_parts(draft, reach, side)]
        rates = [rate for part in sums if (rate := reach.wavering_of(part)) is not None]
        if sums and len(rates) == len(sums):
            tests = [op(">=", op("*", op("+", *rates), draft.asm.named(BRIEF)), _MANY_CHANGES)]
            for low, high in map(bounds.plainly, sums):
                tests.append(op("<=", op("-", high, low), op("*", low, _SLIGHT)))
            found[gate] = op("min", *tests)
    return found


def _moving_parts(draft: Draft, reach: Reach, side: Expr) -> list[Expr]:
    """What moves in it, with constant factors and quotients taken apart."""
    if not reach.moves(side) or ((known := reach.range_of(side)) and known[0] == known[1]):
        return []
    if known is None and isinstance(side, Name) and side.name in draft.model.variables:
        return _moving_parts(draft, reach, draft.model.variables[side.name])
    if isinstance(side, Op) and (side.op == "/" or (side.op == "*" and not all(map(reach.moves, side.args)))):
        return [part for arg in side.args for part in _moving_parts(draft, reach, arg)]
    return [side]
