"""The direct method in one lane, for any model. Where `vector` can run it too, both give the same bits."""

from hybrid.kernel.compiled.core.control import blur, hair, select, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.core.simd import NARROW, filled, greater, lane_numbers, lesser, narrow_of
from hybrid.kernel.compiled.interpreter import evaluate, execute, run_lane
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.replication.firing import add_to, fire_lane
from hybrid.kernel.compiled.replication.lanes import refill
from hybrid.kernel.compiled.replication.life_cycle import attend
from hybrid.kernel.compiled.replication.pausing import pause, pause_limit
from hybrid.kernel.compiled.replication.recording import pass_time, record_lane
from hybrid.kernel.compiled.ssa.graph import choose_in_tree, mark, mark_all, rebuild_graph, refresh
from hybrid.kernel.compiled.ssa.rates import SLOWEST, check_rate, draw_block, find_faulty_rate, total_rate
from hybrid.kernel.compiled.ssa.speculative import fire_guessed
from hybrid.kernel.compiled.ssa.windows import open_window
from hybrid.kernel.compiled.stations.due_times import next_due
from hybrid.kernel.compiled.stations.station_events import finish_move, settle
from hybrid.kernel.layout import opcodes as op
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import CUT, DRAWN, LANES, RECORD_AT, REPLICATION, SIGN, T
from hybrid.kernel.layout.state import NEW

# `Scratch.ahead` holds the hazards of so many firings, and then their picks.
_PICKS = 2 * LANES
_PLACE = _PICKS - 1
_WARY = 32


@compiled
def _draw_ahead(m: Machine) -> None:
    """One lane's next blocks are drawn as a row."""
    block = float((int(m.own[DRAWN]) & ~_PLACE) >> 1)
    for first in range(0, LANES, NARROW):
        out = narrow_of(m.scratch.blocks + first)
        blocks = lane_numbers(out[0]) + (block + first)
        draw_block(m, out, blocks, filled(blocks, m.own[REPLICATION]), m.own[SIGN])
    drawn, ahead = m.scratch.blocks, m.scratch.ahead
    for lane in range(LANES):
        ahead[2 * lane], ahead[2 * lane + 1] = drawn[lane], drawn[2 * LANES + lane]
        ahead[_PICKS + 2 * lane], ahead[_PICKS + 2 * lane + 1] = drawn[LANES + lane], drawn[3 * LANES + lane]
    spend(m, LANES if len(m.program.nodes) else 2 * m.program.step_work)


@compiled
def _read_total(m: Machine) -> float:
    if len(m.program.nodes):
        return refresh(m)
    if execute(m.program.code + m.program.rates_tape, m.own)[0].op != op.END:
        run_lane(m, m.program.rates_tape)
    total, sound = total_rate(m, m.own)
    return float(total) if sound else INF


@compiled
def _choose(m: Machine, target: float) -> int:
    if len(m.program.nodes):
        return choose_in_tree(m, target)
    reached = 0.0
    for index in range(len(m.program.flows)):
        reached += m.own[m.program.flows[index].rate]
        if target < reached:
            return index
    return len(m.program.flows)


@compiled
def _fire_plainly(m: Machine) -> None:
    """The short way, for a plain model, as far as the numbers last and nothing but a firing is due."""
    own, code, ahead, flows = m.own, m.program.code + m.program.rates_tape, m.scratch.ahead, m.program.flows
    now, position = own[T], int(own[DRAWN])
    limit = lesser(lesser(own[CUT], own[RECORD_AT]), m.batch.pause_at)
    while position & _PLACE and execute(code, own)[0].op == op.END:
        total, sound = total_rate(m, own)
        firing = now + ahead[position & _PLACE] / greater(total, SLOWEST)
        if not (sound and firing < limit):
            break
        if position & (LANES - 1) == 1 and m.program.whole_moves:
            m.scratch.wary -= 1
            if m.scratch.wary < 0:
                own[T], hazards = now, ahead + (position & _PLACE)
                done = fire_guessed(m, hazards, hazards + _PICKS, total, limit)
                # Where counts are small the guesses fail, and are not worth trying for a while.
                m.scratch.wary = _WARY if done < LANES // 2 else 0
                now, position = own[T], position + done
                continue
        now = firing
        target = ahead[_PICKS + (position & _PLACE)] * total
        position += 1
        reached = 0.0
        for index in range(len(m.program.flows)):
            flow = flows[index]
            reached += own[flow.rate]
            if target < reached:
                own[flow.count] += 1.0
                for place in range(flow.first_move, flow.end_move):
                    own[m.program.moves[place].target] += own[m.program.moves[place].change]
                break
    own[T], own[DRAWN] = now, position


@compiled
def _fire(m: Machine, index: int) -> bool:
    """False where the firing was only a candidate, and is thinned away."""
    flow, own = m.program.flows[index], m.own
    if flow.true_rate != NONE:
        rate = evaluate(m, flow.true_rate)
        check_rate(m, index, rate)
        m.stream = flow.stream
        if uniform(m) * own[flow.rate] >= rate:
            return False
    if flow.by_lane:
        fire_lane(m, index, 1.0, False)
    else:
        own[flow.count] += 1.0
        for place in range(flow.first_move, flow.end_move):
            move = m.program.moves[place]
            if move.target < m.program.end_counts:
                own[move.target] += own[move.change]
            else:
                add_to(m, move.stock, own[move.change])
        finish_move(m)
    if len(m.program.nodes):
        mark(m, flow.node)
        for place in range(flow.first_move, flow.end_move):
            mark(m, m.program.moves[place].node)
    return True


@compiled
def _after_move(m: Machine, at_cut: bool) -> bool:
    """Let stations, events and watches answer to what has changed. False where the replication has ended."""
    own, exact, program = m.own, m.state.exact, m.program
    if len(program.stations) and not at_cut:
        if program.dynamic or next_due(m) <= own[T] + hair(m, own[T]):
            settle(m, False)
        mark_all(m, program.station_nodes)
    attends = (program.observe != NONE and evaluate(m, program.observe) != 0.0) or at_cut
    if attends:
        if not attend(m):
            return False
        mark_all(m, len(program.nodes))
    if program.slack != NONE and (
        attends or program.eager_windows or exact.misses >= len(program.flows) + 16
    ):
        exact.window_end = own[T]
    return True


@compiled
def _move(m: Machine, total: float) -> bool:
    """On to the next firing, cut, station event or end of a window. False where the lane is left empty."""
    own, exact, position = m.own, m.state.exact, int(m.own[DRAWN])
    hazard, now, cut, due = exact.hazard, own[T], own[CUT], next_due(m)
    if hazard < 0.0:
        if position & _PLACE == 0:
            _draw_ahead(m)
        hazard = m.scratch.ahead[position & _PLACE]
    firing = now + hazard / greater(total, SLOWEST)
    horizon = lesser(cut, exact.window_end)
    if due < cut - blur(m, cut):
        horizon = lesser(horizon, max(due, now))
    then = lesser(horizon, firing)
    if m.batch.pauses and then > pause_limit(m):
        pause(m)
        return False
    if own[RECORD_AT] < then:
        record_lane(m, then - blur(m, then))
    if m.program.extremes_tape != NONE:
        # A peak may come just before a firing or a jump.
        own[T] = max(then - hair(m, then), now)
        run_lane(m, m.program.extremes_tape)
        own[T] = now
    pass_time(m, then)
    fires = firing < horizon
    at_cut = then == cut and not fires
    # A cut uses up the numbers of a firing too, as it does in rows.
    if fires or at_cut:
        own[DRAWN], exact.hazard = own[DRAWN] + 1.0, -1.0
    else:
        exact.hazard = max(hazard - total * (then - now), 0.0)
    if fires:
        index = _choose(m, m.scratch.ahead[_PICKS + (position & _PLACE)] * total)
        if index < len(m.program.flows) and not _fire(m, index):
            exact.misses += 1
    else:
        spend(m, 2)
    return _after_move(m, at_cut)


@compiled
def _run_lane(m: Machine) -> None:
    own, exact, windowed = m.own, m.state.exact, m.program.slack != NONE
    plain = m.program.stride == LANES and m.program.observe == NONE and m.program.totals_tape == NONE
    if len(m.program.nodes):
        rebuild_graph(m)
    if m.state.progress == NEW:
        exact.window_end = own[T] if windowed else INF
        mark_all(m, len(m.program.nodes))
    else:
        _draw_ahead(m)
    while not m.fault:
        if own[T] >= exact.window_end:
            open_window(m)
            mark_all(m, len(m.program.nodes))
        if plain:
            _fire_plainly(m)
        total = _read_total(m)
        if not total < INF:
            # A bound may be faulty where the rate is not, so a fresh window gets a try.
            if not windowed or exact.window_start == own[T]:
                find_faulty_rate(m)
            exact.window_end = own[T]
        elif not _move(m, total):
            return


@exported
def run_singly(m: Machine) -> None:
    """Take each replication of the batch to the pause, or to its end."""
    select(m, 0)
    while refill(m):
        _run_lane(m)
