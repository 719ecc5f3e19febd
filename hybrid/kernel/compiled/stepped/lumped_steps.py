"""The policed steps of hybrid's lumped part, which lane 0 takes between two of SimPy's looks at it."""

from hybrid.kernel.compiled.core.control import hair, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate_or
from hybrid.kernel.compiled.stations.protocol import foresee_visitors
from hybrid.kernel.compiled.stations.stage import settle_stations
from hybrid.kernel.compiled.stepped.schemes import begin_step, take_stages
from hybrid.kernel.compiled.stepped.singles import fire_singles, use_hazards
from hybrid.kernel.compiled.stepped.step import count_shortened, plan_step
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import CUT, CUTS, END, SHORTENED, SPAN, T

_LANE = 1


@compiled
def plan(m: Machine, horizon: float) -> None:
    """Find the `END` of the next step on the way to `horizon`."""
    own = m.own
    own[END], m.scratch.words_ahead = horizon, False
    begin_step(m)
    for index in range(len(m.program.stations) if m.program.policing.has_visitors else 0):
        own[END] = foresee_visitors(m, index, own[END])
    plan_step(m, _LANE)
    if own[END] > horizon - hair(m, horizon):
        own[END] = horizon


@compiled
def cut_short(m: Machine) -> None:
    """Only after planning, so that the steps before `CUT` are those that would be taken without it."""
    own = m.own
    if own[END] > own[CUT] - hair(m, own[CUT]):
        own[END] = own[CUT]


@compiled
def travel(m: Machine) -> bool:
    """Take the planned step up to its last instant. True where it had to stop sooner."""
    own = m.own
    start = own[T]
    stopped = take_stages(m)
    own[SPAN] = own[END] - start
    m.scratch.firing = use_hazards(m) if m.scratch.singly else 0
    own[CUTS] += 1.0
    if own[T] < own[CUT] and m.settings.until < INF:
        count_shortened(m, _LANE)
    elif own[T] < own[CUT]:
        own[SHORTENED] += 1.0
    spend(m, m.program.step_work)
    return stopped != 0


@compiled
def arrive(m: Machine) -> None:
    """Do what happens at that instant. At `CUT`, the stations' part is left to SimPy."""
    if len(m.program.stations):
        settle_stations(m)
    if m.scratch.firing and not m.fault:
        fire_singles(m, m.scratch.firing)
    m.scratch.firing = 0


@compiled
def open_traces(m: Machine) -> None:
    """At the state that SimPy saw last."""
    evaluate_or(m, m.program.policing.open_traces, 0.0)


@compiled
def arrive_unseen(m: Machine) -> None:
    """`arrive`, where SimPy sees only what comes of it. Totals get the values on both sides of a firing."""
    policing = m.program.policing
    evaluate_or(m, policing.trace_totals, 0.0)
    arrive(m)
    evaluate_or(m, policing.trace_totals, 0.0)
    evaluate_or(m, policing.trace_extremes, 0.0)
