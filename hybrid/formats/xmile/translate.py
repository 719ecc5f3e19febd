"""An XMILE file as a model.

Flows, auxiliaries and constants are variables under their own names, so that all are recorded.
"""

import math

from hybrid import limits
from hybrid.errors import ModelError, at
from hybrid.formats.draft import Draft, unsupported
from hybrid.formats.xmile.clock import SimSpecs
from hybrid.formats.xmile.conveyors import declare_belts
from hybrid.formats.xmile.equation import shown
from hybrid.formats.xmile.header import check_whole, number, specs_of
from hybrid.formats.xmile.network import Belt, Leak, Level, Network
from hybrid.formats.xmile.reader import Reader
from hybrid.formats.xmile.scope import Entity, Scope
from hybrid.formats.xmile.start import start_apart
from hybrid.formats.xml import Element
from hybrid.model.expressions.tree import Expr, Name, names_in, substitute

_Index = tuple[int, ...]


def xmile_draft(root: Element, stochastic: bool) -> Draft:
    models = root.all("model")
    if not models:
        raise ModelError("there is no <model>. Export the whole model.")
    model = next((model for model in models if not model.get("name")), models[0])
    check_whole(root, model)
    specs, draft = specs_of(root, model), Draft()
    head = {"name": shown(root.text_of("header", "name")), "time_unit": _time_unit(specs.time_unit)}
    draft.head = {key: value for key, value in head.items() if value}
    draft.run = {"start": specs.start, "until": specs.stop, "scheme": specs.scheme}
    clock = SimSpecs(specs, draft)
    reader = Reader(root, draft, clock)
    reader.declarations.declare(model, Scope(root.all("behavior")), draft.claim)
    if not reader.declarations.entities:
        raise ModelError("the model has no variables. Export the whole model.")
    translation = _Translation(reader, draft)
    translation.read()
    network = Network(translation.levels, translation.multipliers, draft, clock)
    declare_belts(network, stochastic)
    if stochastic:
        network.declare_whole()
    else:
        network.declare_continuous()
    start_apart(draft, translation.starts, network.unlimited, clock.live)
    clock.finish()
    _choose_run(draft, clock, stochastic)
    return draft


def _time_unit(given: str) -> str:
    unit = shown(given).lower()
    return "" if unit == "time" else unit.removesuffix("s") if len(unit) > 3 else unit


def _choose_run(draft: Draft, clock: SimSpecs, stochastic: bool) -> None:
    specs = clock.specs
    is_deterministic = not (stochastic or clock.has_draws)
    values = (len(draft.stocks) + len(draft.variables)) * ((specs.stop - specs.start) / specs.dt + 2)
    if specs.every:
        draft.run["every"] = specs.every
    elif is_deterministic and values <= limits.RECORDED_VALUES.most:
        draft.run["every"] = specs.dt
    if is_deterministic:
        draft.run["engine"] = "css"


class _Translation:
    """Reads every element of every entity."""

    def __init__(self, reader: Reader, draft: Draft) -> None:
        self.levels: dict[str, Level] = {}
        self.multipliers: dict[str, Expr] = {}
        self.starts: dict[str, Expr] = {}  # what a variable is while stocks get their initial values
        self._reader = reader
        self._draft = draft
        self._flows: dict[str, tuple[Entity, _Index]] = {}
        self._conveyors: list[tuple[Entity, _Index]] = []
        self._lacking: dict[str, Entity] = {}

    def read(self) -> None:
        entities, done = self._reader.declarations.entities, 0
        # The call of a macro adds entities, and a conveyor needs its flows to be read.
        while done < len(entities) or self._conveyors:
            if done < len(entities):
                with at(entities[done].place):
                    self._read_entity(entities[done])
                done += 1
            else:
                entity, index = self._conveyors.pop(0)
                with at(entity.place):
                    self._read_conveyor(entity, index)
        for entity in self._lacking.values():
            raise ModelError(f"{entity.place}: it has no equation, or an element has none. Give it one.")

    def _read_entity(self, entity: Entity) -> None:
        for index in entity.indices() if entity.element.tag != "gf" else ():
            if entity.element.tag == "stock" and not entity.source:
                self._read_stock(entity, index)
            else:
                self._read_variable(entity, index)

    def _read_variable(self, entity: Entity, index: _Index) -> None:
        reader, name = self._reader, entity.member(index).name
        self._flows[name] = entity, index
        value = reader.value(entity, index)
        if value is None:
            # With a graphical function and no equation, it is only there to be looked up.
            if not reader.option(entity, index, "gf"):
                self._lacking[name] = entity
                self._draft.variables[name] = math.nan
            return
        self._draft.variables[name] = _folded(value)
        for tag, found in (("multiplier", self.multipliers), ("init_eqn", self.starts)):
            if (formula := reader.formula(entity, index, tag)) is not None:
                found[name] = formula

    def _read_stock(self, entity: Entity, index: _Index) -> None:
        reader, name = self._reader, entity.member(index).name
        if reader.option(entity, index, "gf"):
            raise unsupported("a graphical function in a stock", "Put it in an auxiliary.")
        initial = reader.value(entity, index)
        if initial is None:
            raise ModelError("it has no initial value, or an element has none. Give it an <eqn>.")
        inflows, outflows = (reader.flows(entity, index, tag) for tag in ("inflow", "outflow"))
        self.levels[name] = Level(initial, inflows, outflows, reader.is_nonnegative(entity, index), None)
        if reader.option(entity, index, "conveyor"):
            self._conveyors.append((entity, index))

    def _read_conveyor(self, entity: Entity, index: _Index) -> None:
        reader, name = self._reader, entity.member(index).name
        conveyor = entity.element.first("conveyor") or reader.option(entity, index, "conveyor")
        assert conveyor
        transit, capacity, inflow_limit, sample, arrest = (
            reader.formula(entity, index, "conveyor", tag)
            for tag in ("len", "capacity", "in_limit", "sample", "arrest")
        )
        if conveyor.get("discrete").lower() == "true":
            raise unsupported("a discrete conveyor", "Make it continuous, and load it with stochastic=True.")
        if arrest not in (None, 0.0) or not (sample is None or reader.constant(sample)):
            raise unsupported("a conveyor with <arrest> or <sample>", "Take that option out.")
        outflows = self.levels[name].outflows
        exits = [flow for flow in outflows if not reader.option(*self._flows[flow], "leak")]
        if transit is None or not exits:
            raise ModelError("a conveyor needs a <len>, and an outflow that is not a leak. Give it both.")
        belt = Belt(
            place=entity.place,
            outflow=exits[0],
            transit=transit,
            leaks=tuple(self._leak(flow) for flow in outflows if flow != exits[0]),
            is_exponential=conveyor.get("exponential_leak").lower() == "true",
            capacity=None if capacity == math.inf else capacity,
            inflow_limit=None if inflow_limit == math.inf else inflow_limit,
        )
        self.levels[name] = self.levels[name]._replace(belt=belt)
        for flow in outflows:
            self._lacking.pop(flow, None)
            self._draft.variables[flow] = Name(
                name
            )  # stands for a value that varies, until the belt is built

    def _leak(self, flow: str) -> Leak:
        entity, index = self._flows[flow]
        fraction = self._reader.formula(entity, index, "leak")
        fraction = self._reader.value(entity, index) if fraction is None else fraction
        start, end = (
            number(entity.element.get(*given), given[0]) for given in (("leak_start", "0"), ("leak_end", "1"))
        )
        if fraction is None or not 0 <= start < end <= 1:
            raise ModelError(
                f"the leak {flow!r:.80} lacks a fraction, or a zone inside 0 to 1. Give it both."
            )
        return Leak(flow, _folded(fraction), start, end)


def _folded(value: Expr) -> Expr:
    """A constant as a plain number, since only those can be overridden."""
    number = value if names_in(value) else substitute(value, lambda name: name)
    return number if isinstance(number, float) and math.isfinite(number) else value
