"""Firings move the counts, in all lanes side by side."""

from hybrid.kernel.compiled.core.control import select_first
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lanes_in, multiply_add, rows_of
from hybrid.kernel.compiled.replication.firing import fire_lane
from hybrid.kernel.compiled.stepped.flow_draws import draw_firings
from hybrid.kernel.compiled.stepped.guard import guard_amounts, guard_firings
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import LANES


@compiled
def move_counts(m: Machine, predicted: bool) -> None:
    """Carry out what is `fired`, as far as rows can. Those bound for a station are then `incoming`."""
    v = rows_of(m.values)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        if m.own[flow.held] or (flow.by_lane and not predicted):
            continue
        fired = v[flow.fired]
        v[flow.count] += fired
        for place in range(flow.first_move, flow.end_move):
            move = m.program.moves[place]
            if move.target < m.program.end_counts or not predicted:
                v[move.target] = multiply_add(fired, v[move.change], v[move.target])


@compiled
def move_by_lane(m: Machine, spread: bool) -> None:
    """Carry out the rest of what is `fired`: at this instant, or `spread` over the stage that begins now."""
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        lanes = lanes_in(rows_of(m.values)[flow.fired] != 0.0) & m.running if flow.by_lane else 0
        while lanes and not m.fault:
            lanes = select_first(m, lanes)
            fire_lane(m, index, m.own[flow.fired], spread)


@compiled
def move(m: Machine, stage: int, predicted: bool) -> None:
    """Move entities at the present rates for `SPAN`. A prediction moves their means, and no station."""
    v, drawn = rows_of(m.values), not (predicted or m.program.means)
    if m.fault:
        return
    draw_firings(m, stage, drawn)
    if drawn:
        guard_firings(m)
    if not drawn or m.program.real_guards:
        guard_amounts(m, drawn)
    move_counts(m, predicted)
    for index in range(len(m.program.guards) if not drawn or m.program.real_guards else 0):
        # What was limited to the content can miss 0 by a rounding error.
        v[m.program.guards[index].content] = greater(v[m.program.guards[index].content], 0.0)
    if m.program.by_lane and not predicted:
        move_by_lane(m, True)


@compiled
def copy_counts(m: Machine, restore: bool) -> None:
    """Save the counts before a prediction, or bring them back after it."""
    v, saved = rows_of(m.values), rows_of(m.scratch.counts)
    for register in range(m.program.first_count, m.program.end_counts, LANES):
        if restore:
            v[register] = saved[register - m.program.first_count]
        else:
            saved[register - m.program.first_count] = v[register]
