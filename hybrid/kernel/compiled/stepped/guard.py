"""Limits the firings of a stage to what the stocks hold, without favouring any flow."""

from hybrid.kernel.compiled.core.control import select_first
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    any_negative,
    count_of,
    filled,
    floor,
    greater,
    lanes_in,
    lesser,
    mask_of,
    multiply_add,
    rows_of,
    where,
)
from hybrid.kernel.compiled.random.draws import hypergeometric
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import Guard

# Limiting one stock's outflows lowers another's inflows. Round a circle that need never end.
_PASSES = 12


@compiled
def _share_fairly(m: Machine, guard: Guard) -> None:
    """Take the firings in random order, and let each happen that finds its entities still there."""
    own, uses, pool = m.own, m.program.uses + guard.first_use, m.scratch.pool
    size, left = guard.end_drawn - guard.first_use, m.own[guard.content]
    m.stream = m.program.guard_stream
    for place in range(size):
        use = uses[place]
        pool[place] = own[use.fired] if own[use.change] < 0.0 else 0.0
        own[use.fired] -= pool[place]
    while True:
        total = 0.0
        need, using = 0.0, 0.0
        for place in range(size):
            if not own[uses[place].need] <= left:
                pool[place] = 0.0
            if pool[place] > 0.0:
                total += pool[place]
                need, using = max(need, own[uses[place].need]), max(using, -own[uses[place].change])
        if total == 0.0:
            return
        # So many can be taken at once, whichever they are.
        safe = min(total, floor((left - need) / using) + 1.0)
        for place in range(size):
            total -= pool[place]
            some = hypergeometric(m, pool[place], total, safe)
            if some > 0.0:
                pool[place] -= some
                safe -= some
                own[uses[place].fired] += some
                left += some * own[uses[place].change]


@compiled
def _may_run_short(m: Machine, guard: Guard) -> bool:
    v = rows_of(m.values)
    left = v[guard.content]
    for place in range(guard.first_use, guard.end_drawn):
        left = multiply_add(
            v[m.program.uses[place].fired], lesser(0.0, v[m.program.uses[place].change]), left
        )
    return bool(guard.reserves or any_negative(left))


@compiled
def guard_firings(m: Machine) -> None:
    v = rows_of(m.values)
    for index in range(len(m.program.guards)):
        guard = m.program.guards[index]
        if not _may_run_short(m, guard):
            continue
        left = v[guard.content]
        reserve = filled(left, 0.0)
        for place in range(guard.first_use, guard.end_drawn):
            use = m.program.uses[place]
            lost = v[use.fired] * lesser(0.0, v[use.change])
            left += lost
            if guard.reserves:
                reserve = greater(reserve, where(lost < 0.0, v[use.need] + v[use.change], 0.0))
        lanes = lanes_in(left < reserve) & m.running
        if lanes:
            m.batch.guard_counts[guard.stock] += count_of(lanes)
        while lanes:
            lanes = select_first(m, lanes)
            _share_fairly(m, guard)


@compiled
def _scale_outflows(m: Machine, guard: Guard, among: int, inflows_count: bool, real_only: bool) -> int:
    v = rows_of(m.values)
    there = v[guard.content]
    wanted = filled(there, 0.0)
    for place in range(guard.first_use, guard.end_use):
        use = m.program.uses[place]
        change = v[use.fired] * v[use.change]
        if real_only and use.stochastic:
            there += lesser(0.0, change)
        else:
            wanted -= lesser(0.0, change)
            if inflows_count:
                there += greater(0.0, change)
    there = greater(0.0, there)
    lanes: int = lanes_in(wanted > there * (1.0 + 1e-14)) & among
    if lanes:
        share = where(mask_of(lanes), there / wanted, 1.0)
        for place in range(guard.first_use, guard.end_use):
            use = m.program.uses[place]
            if not (real_only and use.stochastic):
                v[use.fired] *= where(v[use.fired] * v[use.change] < 0.0, share, 1.0)
    return lanes


@compiled
def guard_amounts(m: Machine, real_only: bool) -> None:
    """Real amounts are reduced in proportion, and what flows in during the stage counts as there."""
    rounds, reduced = 0, m.running
    while reduced and rounds <= _PASSES + len(m.program.guards):
        # A lane that is settled takes no further pass, so that its neighbours cannot change it.
        unsettled, reduced = reduced, 0
        for index in range(len(m.program.guards)):
            guard = m.program.guards[index]
            if guard.continuous or not real_only:
                inflows_count = rounds < _PASSES + len(m.program.guards) and not (
                    m.program.means and guard.station
                )
                reduced |= _scale_outflows(m, guard, unsettled, inflows_count, real_only)
        rounds += 1
