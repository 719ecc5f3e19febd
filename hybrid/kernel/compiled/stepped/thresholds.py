"""No step may pass a threshold unseen, so near one a lane's step is made short enough to be sure.

`lowering.thresholds` says what a threshold is, and writes the tapes that tell whether one may turn within
`SPAN`. They read the state and the rates, and nothing that is drawn for the step, so no law is biased.
"""

from hybrid.kernel.compiled.core.control import hair, select_first, shortest_step
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    filled,
    greater,
    lanes_in,
    lesser,
    mask_of,
    multiply_add,
    rows_of,
    where,
)
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.stations.common import is_held
from hybrid.kernel.compiled.stations.protocol import foresee_ends
from hybrid.kernel.compiled.stepped.singles import FEW, clear_aside, put_back, set_aside
from hybrid.kernel.layout.machine import TRAPEZOIDAL, Machine
from hybrid.kernel.layout.registers import (
    BLURRED,
    BOUNDS_END,
    BOUNDS_START,
    BRIEF,
    CHATTERED,
    CUTS,
    END,
    QUICK_SPAN,
    SAFE_SPAN,
    SINGLE_RATE,
    SPAN,
    TICK,
    T,
)

_SHRINKING, _GROWTH = 0.35, 2.0
# A gate can chatter without end. After so many steps since the last tick, gates are looked at only so many
# times in a `dt`, until a tick passes in which none chatters. The error of that falls with `dt`, so the
# search for the step sees it.
_PATIENCE, _LOOKS = 1024.0, 256.0
# The share of `dt` within which a lone gate on large counts may switch. See `lowering.slight_gates`.
_BRIEF = 1 / 16
# Up to so many steps since the last tick, a threshold that has just been crossed is taken to be left behind.
_LONE_CROSSING = 128.0
# The quick look allows for so many times the mean, which holds unless a rate surges by the second factor.
_QUICK_MEANS, _SURGE = 3.0, 1.5
# Firings in a step, on average, that are always few enough to be followed singly.
_QUIET = 0.5


@compiled
def _unsure_lanes(m: Machine, tape: int) -> int:
    v = rows_of(m.values)
    if not m.program.policing.timed:
        return int(lanes_in(v[run_rows(m, tape)] > 0.0))
    # A jump at the very end is no part of the step, and what jumps at known times is read on its far side.
    time, end = v[T], v[T] + v[SPAN]
    v[BOUNDS_START], v[BOUNDS_END], v[T] = time, greater(end - hair(m, end), time), time + hair(m, time)
    lanes: int = lanes_in(v[run_rows(m, tape)] > 0.0)
    v[T] = time
    return lanes


@compiled
def _foresee_stations(m: Machine, lanes: int) -> None:
    stations = m.program.policing.stations
    while lanes and len(stations):
        lanes = select_first(m, lanes)
        for place in range(len(stations)):
            index = stations[place].station
            if is_held(m, index) or m.own[stations[place].aside] >= 0.0:
                m.own[m.program.stations[index].leaving] = m.own[m.program.stations[index].endings] = 0.0
            else:
                foresee_ends(m, index, m.own[T] + m.own[SPAN])


@compiled
def _look_closely(m: Machine, lanes: int) -> int:
    """Those of these lanes in which a threshold may turn within `SPAN`."""
    return lanes & _unsure_lanes(m, m.program.policing.close_look) if lanes else 0


@compiled
def _follow_all_singly(m: Machine, lanes: int) -> int:
    """Those of these lanes in which so little happens that following all of it is cheaper than looking."""
    v = rows_of(m.values)
    quiet: int = lanes & ~set_aside(m, lanes) & lanes_in(v[SINGLE_RATE] * v[SPAN] <= _QUIET)
    if lanes & ~quiet:
        put_back(m, lanes & ~quiet)
    m.scratch.singly |= quiet
    m.scratch.wholly |= quiet
    return quiet


@compiled
def _prepare(m: Machine) -> None:
    v = rows_of(m.values)
    v[BLURRED] = v[BRIEF] = 0.0
    clear_aside(m)


@compiled
def _settled_by_singles(m: Machine, lanes: int, cannot_shrink: int) -> int:
    """Those of these lanes in which `SPAN` will do once the seldom sources are followed singly."""
    v = rows_of(m.values)
    others = set_aside(m, lanes)
    few = lanes & lanes_in(v[SINGLE_RATE] * v[SPAN] <= FEW)
    # What is unsure without any chance in it is left to the blur.
    settled: int = (few & lanes_in(v[BLURRED] > 0.0) & ~others) | (lanes & cannot_shrink)
    if m.program.policing.only_random:
        m.scratch.wholly |= few & ~others
        settled |= few & ~others
    settled |= few & ~_look_closely(m, few & ~settled)
    if lanes & ~settled:
        put_back(m, lanes & ~settled)
    m.scratch.singly |= settled
    return int(settled)


@compiled
def _find_safe_spans(m: Machine, near: int) -> None:
    v, open_lanes, is_near = rows_of(m.values), near, mask_of(near)
    whole, shortest = v[SPAN], shortest_step(m, v[T])
    brief = _BRIEF * m.settings.dt * m.program.policing.has_slight_gates
    chatters = (v[CUTS] >= _PATIENCE) | (v[CHATTERED] >= greater(v[TICK], 1.0))
    least = where(chatters, greater(shortest, m.settings.dt / _LOOKS), shortest)
    v[SPAN] = where(is_near & (v[SAFE_SPAN] > 0.0), lesser(whole, greater(v[SAFE_SPAN], least)), whole)
    _foresee_stations(m, near)
    if m.program.policing.only_random:
        open_lanes &= ~_follow_all_singly(m, near)
    while open_lanes:
        v[BLURRED] = where(is_near & (v[SPAN] <= least), 1.0, 0.0)
        v[BRIEF] = where(is_near & (v[SPAN] <= brief), brief, 0.0)
        cannot_shrink = lanes_in(~(v[SPAN] > shortest))
        open_lanes = _look_closely(m, open_lanes)
        if open_lanes and m.program.policing.random:
            open_lanes &= ~_settled_by_singles(m, open_lanes, cannot_shrink)
        else:
            open_lanes &= ~lanes_in(v[BLURRED] > 0.0)
        shorter = greater(v[SPAN] * _SHRINKING, where(v[SPAN] > least, least, 0.0))
        v[SPAN] = where(mask_of(open_lanes), shorter, v[SPAN])
        _foresee_stations(m, open_lanes)
    span = v[SPAN]
    is_cut = is_near & (span < whole)
    v[END] = where(is_cut & (v[T] + span < v[END] - hair(m, v[END])), v[T] + span, v[END])
    v[CHATTERED] = where(chatters & is_cut & (span <= least), v[TICK] + 1.0, v[CHATTERED])
    # Where the next search begins: 0 stands for the whole step.
    ahead = where(
        mask_of(m.scratch.singly), lesser(_GROWTH * span, 0.9 * FEW / v[SINGLE_RATE]), _GROWTH * span
    )
    ahead = where((span <= shortest) & (v[CUTS] < _LONE_CROSSING), 0.0, ahead)
    kept = where(is_near & (v[SAFE_SPAN] > 0.0), greater(v[SAFE_SPAN], ahead), v[SAFE_SPAN])
    v[SAFE_SPAN] = where(is_cut, ahead, kept)
    m.scratch.blurred = lanes_in(v[BLURRED] > 0.0) & ~m.scratch.wholly
    m.scratch.brief = lanes_in(v[BRIEF] > 0.0) & ~m.scratch.wholly


@compiled
def shorten_near_thresholds(m: Machine, lanes: int) -> None:
    """Bring `END` forward in those of these lanes that need it, and note which are near a threshold."""
    v = rows_of(m.values)
    v[SPAN] = v[END] - v[T]
    v[QUICK_SPAN] = _QUICK_MEANS * v[SPAN]
    m.scratch.near = lanes & _unsure_lanes(m, m.program.policing.quick_look)
    if m.settings.scheme != TRAPEZOIDAL:
        # These schemes give up the whole of an unsafe step, and must not try the same one again.
        m.scratch.near |= lanes & lanes_in((v[CUTS] > 0.0) & (v[SAFE_SPAN] > 0.0))
    if m.scratch.near:
        _prepare(m)
        _find_safe_spans(m, m.scratch.near)


@compiled
def surging_lanes(m: Machine) -> int:
    """Those in which a rate has outgrown the one that the step began with, which is in `earlier`."""
    v, flows = rows_of(m.values), m.program.policing.flows
    excess = filled(v[T], 0.0)
    for place in range(len(flows)):
        excess = greater(
            excess, multiply_add(abs(v[flows[place].earlier]), -_SURGE, abs(v[flows[place].rate]))
        )
    return int(lanes_in(excess > 0.0))


@compiled
def unsafe_lanes(m: Machine, surging: int) -> int:
    """Those in which a threshold may turn before `END` after all, now that the rates have changed."""
    v = rows_of(m.values)
    lanes = (m.scratch.near | surging) & m.running & ~(m.scratch.blurred | m.scratch.wholly)
    if not lanes:
        return 0
    if not m.scratch.near:
        _prepare(m)
    v[SPAN] = v[END] - v[T]
    _foresee_stations(m, lanes)
    lanes = _look_closely(m, lanes & lanes_in(v[SPAN] > shortest_step(m, v[T])))
    v[SAFE_SPAN] = where(mask_of(lanes), _SHRINKING * v[SPAN], v[SAFE_SPAN])
    return lanes
