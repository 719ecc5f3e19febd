"""One step, in all lanes side by side: how long it may be, its stages, and what happens at its end."""

from hybrid.kernel.compiled.core.control import fail, hair, select_first
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import count_of, greater, lanes_in, mask_of, rows_of, where
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.stations.stage import settle_stations
from hybrid.kernel.compiled.stepped.error_control import limit_by_error, try_steps, wary_lanes
from hybrid.kernel.compiled.stepped.schemes import take_stages
from hybrid.kernel.compiled.stepped.singles import end_at_first_single, fire_singles, use_hazards
from hybrid.kernel.compiled.stepped.thresholds import shorten_near_thresholds
from hybrid.kernel.layout.fault_codes import MANY_STEPS
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import CALM, END, FLUID_SPAN, SHORTENED, SPAN, WEIGHT, T

# This share of the allowance of shortened steps may be used at once. The rest comes as the run goes on.
_HEAD_START = 0.05


@compiled
def plan_step(m: Machine, lanes: int) -> int:
    """After `begin_step`: bring `END` forward wherever one of these lanes needs it, and return those."""
    v, policing, scratch = rows_of(m.values), m.program.policing, m.scratch
    scratch.near = scratch.singly = scratch.wholly = scratch.brief = scratch.blurred = 0
    has_fluids = len(policing.fluids) > 0 and m.settings.tolerance > 0.0
    wary = lanes & wary_lanes(m) if has_fluids else 0
    if not wary and policing.close_look == NONE:
        return 0
    planned = v[END]
    if wary:
        limit_by_error(m, wary)
    if policing.close_look != NONE:
        shorten_near_thresholds(m, lanes)
    if not wary | scratch.near:
        return 0
    m.batch.careful += count_of(wary | scratch.near)
    if wary & ~scratch.blurred:
        try_steps(m, wary & ~scratch.blurred)
    if has_fluids:
        # A gate that opens may bring a faster time scale with it.
        v[CALM] = where(mask_of(scratch.blurred), 0.0, v[CALM])
    if scratch.singly:
        end_at_first_single(m)
    return int(lanes_in(v[END] < planned))


@compiled
def count_shortened(m: Machine, lanes: int) -> None:
    """A replication that would need too many shortened steps fails early."""
    v, settings = rows_of(m.values), m.settings
    v[SHORTENED] += where(mask_of(lanes), 1.0, 0.0)
    m.batch.shortened += count_of(lanes & m.running)
    share = greater((v[T] - settings.start) / (settings.until - settings.start), _HEAD_START)
    over = lanes & lanes_in(v[SHORTENED] > share * settings.most_shortened)
    if over:
        select_first(m, over)
        fail(m, MANY_STEPS, m.own[FLUID_SPAN] > 0.0 and not m.scratch.near >> m.lane & 1, 0.0)


@compiled
def _add_to_totals(m: Machine, side: float) -> None:
    v = rows_of(m.values)
    time = v[T]
    v[T] = time + hair(m, time) * side
    run_rows(m, m.program.totals_tape)
    v[T] = time


@compiled
def take_step(m: Machine) -> int:
    """From `T` to `END`, after `plan_step`. Returns the lanes that had to stop sooner, at a new `END`."""
    v = rows_of(m.values)
    start = v[T]
    if m.program.totals_tape != NONE:
        v[WEIGHT] = (v[END] - start) * 0.5
        _add_to_totals(m, 1.0)
    stopped = take_stages(m)
    # What happens at the end itself comes after the totals, as it has not lasted any time.
    if m.program.totals_tape != NONE:
        if stopped:
            v[WEIGHT] = where(mask_of(stopped), v[END] - start - v[WEIGHT], v[WEIGHT])
        _add_to_totals(m, -1.0)
    firing = 0
    if m.scratch.singly:
        v[SPAN] = v[END] - start
        firing = use_hazards(m)
    if len(m.program.stations):
        settle_stations(m)
    if firing and not m.fault:
        fire_singles(m, firing)
    return stopped
