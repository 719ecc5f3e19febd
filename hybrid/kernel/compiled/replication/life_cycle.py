"""The life of a replication in its lane: its start, what it does at a cut, and its end."""

from hybrid.kernel.compiled.core.containers import earliest
from hybrid.kernel.compiled.core.control import blur, fail, occupy_lane, spend, vacate_lane
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.interpreter import evaluate_or, run_lane
from hybrid.kernel.compiled.replication.events import plan_events, run_events
from hybrid.kernel.compiled.replication.firing import fit_for
from hybrid.kernel.compiled.replication.recording import record_lane
from hybrid.kernel.compiled.stations.common import sum_areas
from hybrid.kernel.compiled.stations.moves import enter
from hybrid.kernel.compiled.stations.rounds import give_out
from hybrid.kernel.compiled.stations.station_events import clear_stations, settle
from hybrid.kernel.layout.constants import LARGEST_COUNT
from hybrid.kernel.layout.fault_codes import BAD_CONTENT, BAD_INITIAL, BAD_PARAMETER, BAD_STOP, HUGE_COUNT
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE, WHOLE
from hybrid.kernel.layout.registers import BOUNDS_END, CUT, RECORD_AT, REPLICATION, SIGN, SINCE, SLOT, T
from hybrid.kernel.layout.state import ENDED


@compiled
def set_replication(m: Machine, replication: int) -> None:
    """Whose random numbers the present lane draws."""
    antithetic = m.settings.antithetic
    m.own[REPLICATION] = replication >> 1 if antithetic else replication
    m.own[SIGN] = -1.0 if antithetic and replication & 1 else 1.0


@compiled
def clear_lane(m: Machine, replication: int, time: float) -> None:
    own, registers = m.own, m.program.state_registers
    for index in range(len(registers)):
        own[registers[index]] = 0.0
    clear(m.state)
    own[T] = own[SINCE] = own[BOUNDS_END] = time
    m.state.warming = m.settings.warm > m.settings.start
    set_replication(m, replication)
    occupy_lane(m)
    clear_stations(m)


@compiled
def _fill_stocks(m: Machine) -> None:
    own, stocks = m.own, m.program.stocks
    for index in range(len(stocks)):
        stock = stocks[index]
        content = fit_for(m, stock.kind, own[stock.initial])
        if content != content:
            fail(m, BAD_INITIAL, index, own[stock.initial])
        elif stock.kind == WHOLE and content > LARGEST_COUNT and not m.program.means:
            fail(m, HUGE_COUNT, index, content)
        elif stock.station == NONE:
            own[stock.content] = content
    for index in range(len(stocks) if len(m.program.stations) else 0):
        stock = stocks[index]
        if stock.station != NONE and own[stock.initial] > 0.0 and not m.fault:
            enter(m, stock.station, fit_for(m, stock.kind, own[stock.initial]), 0, True)
    give_out(m, 0, len(m.program.stations))


@compiled
def begin(m: Machine) -> None:
    """The replication of the present lane's slot."""
    own, program, slot = m.own, m.program, int(m.own[SLOT])
    clear_lane(m, m.batch.replications[slot], m.settings.start)
    own[RECORD_AT] = m.settings.times[0]
    for index in range(len(program.swept)):
        own[program.swept[index]] = m.batch.swept[slot * len(program.swept) + index]
    run_lane(m, program.start_tape)
    for index in range(len(program.parameters)):
        value = own[program.parameters[index]]
        if value != value:
            fail(m, BAD_PARAMETER, index, value)
    if not m.fault:
        _fill_stocks(m)
        run_lane(m, program.open_tape)
        plan_events(m)
    spend(m, 20 + len(program.stocks) + len(program.flows))


@compiled
def _sum_all_areas(m: Machine) -> None:
    for index in range(len(m.program.stations)):
        sum_areas(m, m.program.stations[index])


@compiled
def check_contents(m: Machine) -> None:
    """The loops look now and then, at a pause and at the end, since a content seldom returns to its range."""
    for index in range(len(m.program.stocks)):
        stock = m.program.stocks[index]
        content = m.own[stock.content]
        if not abs(content) < INF:
            fail(m, BAD_CONTENT, index, content)
        elif content > LARGEST_COUNT and stock.kind == WHOLE and not m.program.means:
            fail(m, HUGE_COUNT, index, content)


@compiled
def write_outcomes(m: Machine) -> None:
    """As they stand at this instant."""
    own, outcomes = m.own, m.program.outcomes
    _sum_all_areas(m)
    run_lane(m, m.program.outcomes_tape)
    row = m.batch.outcomes + int(own[SLOT]) * len(outcomes)
    for place in range(len(outcomes)):
        row[place] = own[outcomes[place]]


@compiled
def _end(m: Machine) -> None:
    check_contents(m)
    record_lane(m, INF)
    write_outcomes(m)
    m.state.progress = ENDED
    vacate_lane(m)


@compiled
def find_cut(m: Machine) -> None:
    state, settings = m.state, m.settings
    cut = min(settings.breaks[state.next_break], earliest(state.agenda.appointments))
    m.own[CUT] = min(cut, settings.warm if state.warming else INF, settings.until)


@compiled
def attend(m: Machine) -> bool:
    """Do all that is due at this instant, and find the next cut. False where the replication has ended."""
    own, state, settings = m.own, m.state, m.settings
    reach = own[T] + blur(m, own[T])
    while settings.breaks[state.next_break] <= reach:
        own[T] = max(own[T], settings.breaks[state.next_break])
        state.next_break += 1
    if settings.until <= reach:
        own[T] = settings.until
    settle(m, True)
    run_events(m)
    if state.warming and settings.warm <= reach:
        state.warming = False
        _sum_all_areas(m)
        own[SINCE] = own[T]
        run_lane(m, m.program.restart_tape)
        run_lane(m, m.program.open_tape)
        run_events(m)
    stop = evaluate_or(m, m.program.stop, 0.0)
    if stop != stop:
        fail(m, BAD_STOP, 0, stop)
    if stop != 0.0 or settings.until <= reach or m.fault:
        _end(m)
        return False
    find_cut(m)
    return True
