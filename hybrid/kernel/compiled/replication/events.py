"""A model's events in one lane, in the order that the manual states for ties."""

from hybrid.kernel.compiled.core.containers import append, drop, earliest, push, reorder
from hybrid.kernel.compiled.core.control import blur, fail, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.interpreter import duration, evaluate, evaluate_or
from hybrid.kernel.compiled.replication.firing import add_to, fit_for, take_from
from hybrid.kernel.compiled.stations.station_events import finish_move, settle
from hybrid.kernel.layout.constants import MOST_AT_INSTANT, MOST_ENTRIES
from hybrid.kernel.layout.fault_codes import (
    BAD_ASSIGNMENT,
    BAD_CONDITION,
    BAD_DELAY,
    BAD_FIRST_TIME,
    BAD_MOVE,
    BAD_PERIOD,
    BAD_TIME,
    EVENT_LOOP,
    FULL_AGENDA,
)
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE, NONNEGATIVE, WHOLE, Action, Event
from hybrid.kernel.layout.registers import T
from hybrid.kernel.layout.state import DELAYED, LISTED, PERIODIC, Appointment, Turn


@compiled
def _end_of_period(m: Machine, index: int, last: float) -> float:
    event, own = m.program.events[index], m.own
    m.stream = event.stream
    period = duration(m, event.every, event.redrawn_every)
    if not period >= 0.0:
        fail(m, BAD_PERIOD, index, period)
    # Equal periods are multiplied, since adding them up would drift.
    if period != own[event.period] or own[event.periods] == 0.0:
        own[event.anchor], own[event.period], own[event.periods] = last, period, 0.0
    own[event.periods] += 1.0
    return own[event.anchor] + own[event.periods] * period


@compiled
def _plan_period(m: Machine, index: int, last: float) -> None:
    push(m, m.state.agenda.appointments, Appointment(_end_of_period(m, index, last), index, PERIODIC, NONE))


@compiled
def _draw_delay(m: Machine, index: int) -> float:
    event = m.program.events[index]
    m.stream = event.stream + 1
    delay = duration(m, event.delay, event.redrawn_delay)
    if not delay >= 0.0:
        fail(m, BAD_DELAY, index, delay)
    return delay


@compiled
def redraw_appointments(m: Machine) -> None:
    """For a resampled copy: draw anew when the periods and delays that have no memory end."""
    appointments, now = m.state.agenda.appointments, m.own[T]
    for place in range(len(appointments)):
        appointment = appointments[place]
        event = m.program.events[appointment.event]
        if appointment.reason == DELAYED and event.memoryless_delay:
            appointment.time = now + _draw_delay(m, appointment.event)
        # Until a period has been drawn, the appointment is the one that `at` gave.
        elif appointment.reason == PERIODIC and event.memoryless_every and m.own[event.periods]:
            m.own[event.periods] = 0.0
            appointment.time = _end_of_period(m, appointment.event, now)
    reorder(appointments)


@compiled
def plan_events(m: Machine) -> None:
    appointments, early = m.state.agenda.appointments, m.settings.start - blur(m, m.settings.start)
    for index in range(len(m.program.events)):
        event = m.program.events[index]
        m.own[event.triggered_at] = -INF
        m.stream = event.stream
        for place in range(event.first_time, event.end_time):
            time = evaluate(m, m.program.indices[place])
            if time != time:
                fail(m, BAD_TIME, index, time)
            elif event.every != NONE or time >= early:
                push(
                    m,
                    appointments,
                    Appointment(time, index, LISTED if event.every == NONE else PERIODIC, NONE),
                )
        if event.every != NONE and event.first_time == event.end_time:
            _plan_period(m, index, m.settings.start)
    # A period that began before the start keeps its phase.
    while earliest(appointments) < early and not m.fault:
        time, index = appointments[0].time, appointments[0].event
        drop(appointments, 0)
        _plan_period(m, index, time)
        if time == -INF or m.own[m.program.events[index].period] == 0.0:
            fail(m, BAD_PERIOD, index, 0.0)
        spend(m, 4)


@compiled
def _assign(m: Machine, place: int, value: float) -> None:
    action = m.program.actions[place]
    fitting = value if action.target == NONE else fit_for(m, m.program.stocks[action.target].kind, value)
    if fitting != fitting:
        fail(m, BAD_ASSIGNMENT, place, value)
    m.own[action.register] = 0.0 if action.target != NONE else fitting
    if action.target != NONE:
        add_to(m, action.target, fitting)


@compiled
def _kind_moved(m: Machine, action: Action) -> int:
    from_whole = action.source != NONE and m.program.stocks[action.source].kind == WHOLE
    to_whole = action.target != NONE and m.program.stocks[action.target].kind == WHOLE
    return WHOLE if from_whole or to_whole else NONNEGATIVE


@compiled
def _transfer(m: Machine, place: int, wanted: float) -> None:
    action = m.program.actions[place]
    everything = wanted == INF and action.source != NONE
    count = wanted if everything else fit_for(m, _kind_moved(m, action), wanted)
    if count != count:
        fail(m, BAD_MOVE, place, wanted)
        return
    if action.source != NONE:
        there = max(m.own[m.program.stocks[action.source].content], 0.0)
        if _kind_moved(m, action) == WHOLE and not m.program.means:
            there = float(int(there + 1e-9))
        count = min(count, there)
        take_from(m, action.source, count, action.target)
    if action.target != NONE:
        add_to(m, action.target, count)


@compiled
def _value_of(m: Machine, event: Event, place: int, frozen_at: int) -> float:
    if frozen_at != NONE:
        return m.state.agenda.frozen[frozen_at + place - event.first_action]
    m.stream = event.stream + 1
    return evaluate(m, m.program.actions[place].formula)


@compiled
def _act(m: Machine, index: int, frozen_at: int) -> None:
    event, agenda, own = m.program.events[index], m.state.agenda, m.own
    for place in range(event.first_action, event.first_transfer):
        own[m.program.actions[place].value] = _value_of(m, event, place, frozen_at)
    for place in range(event.first_action, event.first_transfer):
        _assign(m, place, own[m.program.actions[place].value])
    if event.first_action < event.first_transfer:
        settle(m, True)
    for place in range(event.first_transfer, event.end_action):
        _transfer(m, place, _value_of(m, event, place, frozen_at))
    own[event.count] += 1.0
    if frozen_at != NONE:
        agenda.frozen_events -= 1
        if not agenda.frozen_events:
            clear(agenda.frozen)
    finish_move(m)
    settle(m, False)


@compiled
def _trigger(m: Machine, index: int) -> None:
    event, agenda, own = m.program.events[index], m.state.agenda, m.own
    if event.once and own[event.triggered]:
        return
    own[event.triggered], own[event.triggered_at] = 1.0, own[T]
    if event.delay == NONE:
        _act(m, index, NONE)
        return
    time, frozen_at = own[T] + _draw_delay(m, index), len(agenda.frozen) if event.frozen else NONE
    if len(agenda.appointments) + len(agenda.frozen) > MOST_ENTRIES:
        fail(m, FULL_AGENDA, index, 0.0)
    push(m, agenda.appointments, Appointment(time, index, DELAYED, frozen_at))
    if event.frozen:
        agenda.frozen_events += 1
        for place in range(event.first_action, event.end_action):
            append(m, agenda.frozen, _value_of(m, event, place, NONE))


@compiled
def _first_triggered(m: Machine) -> int:
    own, first = m.own, NONE
    for index in range(len(m.program.first_times)):
        if evaluate_or(m, m.program.first_times[index], 0.0) != 0.0:
            fail(m, BAD_FIRST_TIME, index, 0.0)
    for index in range(len(m.program.events)):
        event = m.program.events[index]
        if event.when != NONE:
            value = evaluate(m, event.when)
            if value != value and not (event.once and own[event.triggered]):
                fail(m, BAD_CONDITION, index, value)
            if value != 0.0 and not own[event.was_true]:
                own[event.pending] = 1.0
            own[event.was_true] = 1.0 if value != 0.0 else 0.0
            if first == NONE and own[event.pending]:
                first = index
    return first


@compiled
def _run_first_due(m: Machine) -> None:
    turns = m.state.agenda.turns
    index, reason, frozen_at = turns[0].event, turns[0].reason, turns[0].frozen_at
    drop(turns, 0)
    if reason == DELAYED:
        _act(m, index, frozen_at)
        return
    _trigger(m, index)
    event = m.program.events[index]
    if reason == PERIODIC and not event.once:
        planned = m.own[event.anchor] + m.own[event.periods] * m.own[event.period]
        _plan_period(m, index, planned if m.own[event.periods] else m.own[T])


@compiled
def run_events(m: Machine) -> None:
    """All that is scheduled for this instant, then all that it triggers. The watches see what results."""
    agenda, reach = m.state.agenda, m.own[T] + blur(m, m.own[T])
    allowed = MOST_AT_INSTANT + len(m.program.events)
    while not m.fault:
        while earliest(agenda.appointments) <= reach:
            due = agenda.appointments[0]
            # An event's delayed actions go first, the oldest ahead.
            turn = max(due.frozen_at, 0) / (4.0 * MOST_ENTRIES) if due.reason == DELAYED else 0.5
            push(m, agenda.turns, Turn(due.event + turn, due.event, due.reason, due.frozen_at))
            drop(agenda.appointments, 0)
        if len(agenda.turns):
            index = agenda.turns[0].event
            _run_first_due(m)
        else:
            index = (
                _first_triggered(m)
                if m.program.observe != NONE and evaluate(m, m.program.observe) != 0.0
                else NONE
            )
            if index == NONE:
                return
            m.own[m.program.events[index].pending] = 0.0
            _trigger(m, index)
            if m.program.events[index].may_stick and evaluate(m, m.program.events[index].when) != 0.0:
                m.batch.guard_counts[len(m.program.stocks) + index] += 1
        allowed -= 1
        if allowed < 0:
            fail(m, EVENT_LOOP, index, 0.0)
        spend(m, 5 + len(m.program.events))
