"""SBML's events, with the rules of each level."""

import math
from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple

from hybrid.errors import ModelError, at
from hybrid.formats.draft import ModelDraft, unsupported
from hybrid.formats.formula import added, apply, if_else, joined, times
from hybrid.formats.sbml.quantities import Quantities
from hybrid.formats.sbml.source import place_of
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, substitute

_MIRRORED = {"<=": ">=", "<": ">", "==": "=="}
_HAIR = 1e-9


class _Event(NamedTuple):
    name: str
    place: str
    trigger: Expr
    sets: dict[str, Expr]
    delay: Expr | None
    priority: Expr | None
    fires_at_start: bool  # if its trigger is true then
    is_persistent: bool
    is_frozen: bool


def declare_events(model: Any, quantities: Quantities) -> None:
    draft = quantities.draft
    # Without a trigger, which Level 3 Version 2 allows, an event never fires.
    elements = [e for e in model.getListOfEvents() if e.isSetTrigger() and e.getTrigger().isSetMath()]
    events = [_event(element, quantities) for element in elements]
    draft.changing |= {name for event in events for name in event.sets}
    for event in events:
        _check_sizes(event, quantities)
    has_order = any(event.priority is not None for event in events)
    writers = Counter(name for event in events for name in event.sets)
    for event in _by_priority(events, draft):
        others = {name for name, count in writers.items() if count > (name in event.sets)}
        _declare(event, others, has_order, draft)


def _event(element: Any, quantities: Quantities) -> _Event:
    trigger, is_level_2 = element.getTrigger(), element.getLevel() == 2

    def optional(part: Any) -> Expr | None:
        return quantities.formula(part) if part is not None and part.isSetMath() else None

    with at(place_of(element)):
        return _Event(
            name=quantities.draft.claim(element.getId() or "event"),
            place=place_of(element),
            trigger=quantities.formula(trigger),
            sets=_assignments(element, quantities),
            delay=optional(element.getDelay()),
            priority=optional(element.getPriority()),
            fires_at_start=not is_level_2 and not trigger.getInitialValue(),
            is_persistent=is_level_2 or trigger.getPersistent(),
            is_frozen=element.getUseValuesFromTriggerTime(),
        )


def _assignments(element: Any, quantities: Quantities) -> dict[str, Expr]:
    draft, sets = quantities.draft, {}
    for assignment in element.getListOfEventAssignments():
        id = assignment.getVariable()
        name = quantities.concentrations.get(id) or quantities.name(id)
        if name in sets or (name not in draft.stocks and name not in draft.parameters):
            raise ModelError(
                f"it sets {id!r:.80}, which follows a rule, has no value or is set twice. Correct it."
            )
        if assignment.isSetMath():
            size = 1.0 if id in quantities.concentrations else quantities.size(id)
            sets[name] = times(quantities.formula(assignment), size)
    return sets


def _check_sizes(event: _Event, quantities: Quantities) -> None:
    """A concentration becomes an amount by the size of its compartment, which must be the right moment's."""
    for id in quantities.species if event.is_frozen and event.delay is not None else ():
        if quantities.name(id) in event.sets and quantities.draft.constant(quantities.size(id)) is None:
            raise unsupported(
                f"{event.place}: a delayed assignment, with values from the trigger's time, to a "
                "concentration in a compartment whose size varies",
                "Make the species an amount.",
            )


def _by_priority(events: list[_Event], draft: ModelDraft) -> list[_Event]:
    ranks = {}
    for event in events:
        rank = -math.inf if event.priority is None else draft.constant(event.priority)
        if rank is None:
            raise unsupported(f"{event.place}: a priority that varies", "Give a number.")
        ranks[event.name] = rank
    for a, b in combinations([event for event in events if event.priority is not None], 2):
        draft.spend(1)
        if ranks[a.name] == ranks[b.name] and (_affects(a, b, draft) or _affects(b, a, draft)):
            raise unsupported(
                f"{a.place}: a random order among events of equal priority (with {b.name!r:.80})",
                "Give them different priorities.",
            )
    return sorted(events, key=lambda event: -ranks[event.name])


def _affects(a: _Event, b: _Event, draft: ModelDraft) -> bool:
    reads = [*([] if b.is_frozen else b.sets.values()), *([] if b.is_persistent else [b.trigger])]
    return bool(a.sets.keys() & b.sets.keys()) or _reads_any(reads, set(a.sets), draft)


def _reads_any(exprs: list[Expr], names: set[str], draft: ModelDraft) -> bool:
    return any(not names.isdisjoint(draft.upstream(expr)) for expr in exprs)


def _declare(event: _Event, others: set[str], has_order: bool, draft: ModelDraft) -> None:
    """`others` is what the other events set: only that can change between a trigger and its action."""
    time = (
        None if has_order or (event.delay is not None and not event.is_persistent) else _time_of(event, draft)
    )
    keys: dict[str, Any] = {"when": _trigger(event, draft)} if time is None else {"at": time}
    if event.delay is not None and not event.is_persistent:
        _declare_revocable(event, keys["when"], draft)
        return
    sets = event.sets
    if event.delay is not None:
        keys |= {"delay": event.delay, **({"frozen": True} if event.is_frozen else {})}
    else:
        if event.is_frozen and _reads_any(list(sets.values()), others, draft):
            sets = _noted(event, keys, draft)
        if not event.is_persistent and _reads_any([event.trigger], others, draft):
            sets = {name: if_else(event.trigger, value, Name(name)) for name, value in sets.items()}
    draft.events[event.name] = {**keys, **({"set": sets} if sets else {})}


def _noted(event: _Event, keys: dict[str, Any], draft: ModelDraft) -> dict[str, Expr]:
    """Work the values out in an event that comes before all others, and so before they change anything."""
    notes = {name: draft.beside(event.name, name) for name in event.sets}
    draft.parameters |= dict.fromkeys(notes.values(), 0.0)
    draft.changing |= set(notes.values())
    noting = {**keys, "set": {notes[name]: value for name, value in event.sets.items()}}
    draft.events = {draft.beside(event.name, "triggered"): noting, **draft.events}
    return {name: Name(note) for name, note in notes.items()}


def _declare_revocable(event: _Event, trigger: Expr, draft: ModelDraft) -> None:
    """A delayed event that is called off if its trigger turns false. So only the latest one is pending."""
    assert event.delay is not None
    sets = _noted(event, {"when": trigger}, draft) if event.is_frozen and event.sets else event.sets
    due = draft.beside(event.name, "due")
    draft.parameters[due] = math.inf
    draft.changing.add(due)
    draft.events[draft.beside(event.name, "set_off")] = {
        "when": trigger,
        "set": {due: added(TIME, event.delay)},
    }
    draft.events[draft.beside(event.name, "called_off")] = {
        "when": apply("not", trigger),
        "set": {due: math.inf},
    }
    is_due = joined("and", [trigger, apply(">=", TIME, Name(due))])
    draft.events[event.name] = {"when": is_due, "set": {**sets, due: math.inf}}


def _trigger(event: _Event, draft: ModelDraft) -> Expr:
    """Where a trigger that is true at the start does not fire, it must first be seen to be false."""
    if event.fires_at_start:
        return event.trigger
    armed = draft.beside(event.name, "armed")
    draft.parameters[armed] = apply("not", event.trigger)
    draft.changing.add(armed)
    draft.events[draft.beside(event.name, "arming")] = {
        "when": joined("and", [apply("not", Name(armed)), apply("not", event.trigger)]),
        "set": {armed: 1.0},
    }
    return joined("and", [Name(armed), event.trigger])


def _time_of(event: _Event, draft: ModelDraft) -> Expr | None:
    """When a trigger such as `t >= 25` fires. A time before 0 never comes."""
    trigger = event.trigger
    if not isinstance(trigger, Op) or len(trigger.args) != 2:
        return None
    sign, (left, time) = trigger.op, trigger.args
    if time == TIME and sign in _MIRRORED:
        sign, left, time = _MIRRORED[sign], time, left
    if left != TIME or sign not in (">=", ">", "==") or draft.constant(time) is None:
        return None
    if sign == ">":
        # What is recorded at that very time is the state before the event.
        time = added(time, times(_HAIR, apply("max", 1.0, time)))
    if event.fires_at_start:
        time = time if sign == "==" else apply("max", 0.0, time)
    else:
        time = if_else(apply(">", time, 0.0), time, -1.0)
    return substitute(time, lambda name: name)
