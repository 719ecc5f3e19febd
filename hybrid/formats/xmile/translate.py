"""An XMILE file as a model.

Flows, auxiliaries and constants are variables under their own names, so that all are recorded.
"""

import math

from hybrid import limits
from hybrid.errors import ModelError, at
from hybrid.formats.draft import ModelDraft, unsupported
from hybrid.formats.xmile.conveyors import declare_conveyors
from hybrid.formats.xmile.equation import shown
from hybrid.formats.xmile.header import check_whole, number, specs_of
from hybrid.formats.xmile.initial_equations import use_initial_equations
from hybrid.formats.xmile.network import Conveyor, Leak, StockNetwork, XmileStock
from hybrid.formats.xmile.reader import Reader
from hybrid.formats.xmile.scope import Scope, Symbol
from hybrid.formats.xmile.ticker import Ticker
from hybrid.formats.xml import Element
from hybrid.model.expressions.tree import Expr, Name, names_in, substitute

_Index = tuple[int, ...]


def xmile_draft(root: Element, stochastic: bool) -> ModelDraft:
    models = root.all("model")
    if not models:
        raise ModelError("there is no <model>. Export the whole model.")
    model = next((model for model in models if not model.get("name")), models[0])
    check_whole(root, model)
    specs, draft = specs_of(root, model), ModelDraft()
    head = {"name": shown(root.text_of("header", "name")), "time_unit": _time_unit(specs.time_unit)}
    draft.head = {key: value for key, value in head.items() if value}
    draft.run = {"start": specs.start, "until": specs.stop, "scheme": specs.scheme}
    ticker = Ticker(specs, draft)
    reader = Reader(root, draft, ticker)
    reader.declarations.declare(model, Scope(root.all("behavior")), draft.claim)
    if not reader.declarations.symbols:
        raise ModelError("the model has no variables. Export the whole model.")
    translation = _Translation(reader, draft)
    translation.read()
    network = StockNetwork(translation.stocks, translation.multipliers, draft, ticker)
    declare_conveyors(network, stochastic)
    if stochastic:
        network.declare_whole()
    else:
        network.declare_continuous()
    use_initial_equations(draft, translation.starts, network.unlimited, ticker.set_each_tick)
    ticker.finish()
    _choose_run(draft, ticker, stochastic)
    return draft


def _time_unit(given: str) -> str:
    unit = shown(given).lower()
    return "" if unit == "time" else unit.removesuffix("s") if len(unit) > 3 else unit


def _choose_run(draft: ModelDraft, ticker: Ticker, stochastic: bool) -> None:
    specs = ticker.specs
    is_deterministic = not (stochastic or ticker.has_draws)
    values = (len(draft.stocks) + len(draft.variables)) * ((specs.stop - specs.start) / specs.dt + 2)
    if specs.every:
        draft.run["every"] = specs.every
    elif is_deterministic and values <= limits.RECORDED_VALUES.most:
        draft.run["every"] = specs.dt
    draft.run["ticks_only_at"] = draft.run["dt"]
    if is_deterministic:
        draft.run["engine"] = "css"


class _Translation:
    """Reads every element of every symbol."""

    def __init__(self, reader: Reader, draft: ModelDraft) -> None:
        self.stocks: dict[str, XmileStock] = {}
        self.multipliers: dict[str, Expr] = {}
        self.starts: dict[str, Expr] = {}  # what a variable is while stocks get their initial values
        self._reader = reader
        self._draft = draft
        self._flows: dict[str, tuple[Symbol, _Index]] = {}
        self._conveyors: list[tuple[Symbol, _Index]] = []
        self._lacking: dict[str, Symbol] = {}

    def read(self) -> None:
        symbols, done = self._reader.declarations.symbols, 0
        # The call of a macro adds symbols, and a conveyor needs its flows to be read.
        while done < len(symbols) or self._conveyors:
            if done < len(symbols):
                with at(symbols[done].place):
                    self._read_entity(symbols[done])
                done += 1
            else:
                symbol, index = self._conveyors.pop(0)
                with at(symbol.place):
                    self._read_conveyor(symbol, index)
        for symbol in self._lacking.values():
            raise ModelError(f"{symbol.place}: it has no equation, or an element has none. Give it one.")

    def _read_entity(self, symbol: Symbol) -> None:
        for index in symbol.indices() if symbol.element.tag != "gf" else ():
            if symbol.element.tag == "stock" and not symbol.source:
                self._read_stock(symbol, index)
            else:
                self._read_variable(symbol, index)

    def _read_variable(self, symbol: Symbol, index: _Index) -> None:
        reader, name = self._reader, symbol.member(index).name
        self._flows[name] = symbol, index
        value = reader.value(symbol, index)
        if value is None:
            # With a graphical function and no equation, it is only there to be looked up.
            if not reader.option(symbol, index, "gf"):
                self._lacking[name] = symbol
                self._draft.variables[name] = math.nan
            return
        self._draft.variables[name] = _folded(value)
        for tag, found in (("multiplier", self.multipliers), ("init_eqn", self.starts)):
            if (formula := reader.formula(symbol, index, tag)) is not None:
                found[name] = formula

    def _read_stock(self, symbol: Symbol, index: _Index) -> None:
        reader, name = self._reader, symbol.member(index).name
        if reader.option(symbol, index, "gf"):
            raise unsupported("a graphical function in a stock", "Put it in an auxiliary.")
        initial = reader.value(symbol, index)
        if initial is None:
            raise ModelError("it has no initial value, or an element has none. Give it an <eqn>.")
        inflows, outflows = (reader.flows(symbol, index, tag) for tag in ("inflow", "outflow"))
        self.stocks[name] = XmileStock(initial, inflows, outflows, reader.is_nonnegative(symbol, index), None)
        if reader.option(symbol, index, "conveyor"):
            self._conveyors.append((symbol, index))

    def _read_conveyor(self, symbol: Symbol, index: _Index) -> None:
        reader, name = self._reader, symbol.member(index).name
        element = symbol.element.first("conveyor") or reader.option(symbol, index, "conveyor")
        assert element
        transit, capacity, inflow_limit, sample, arrest = (
            reader.formula(symbol, index, "conveyor", tag)
            for tag in ("len", "capacity", "in_limit", "sample", "arrest")
        )
        if element.get("discrete").lower() == "true":
            raise unsupported("a discrete conveyor", "Make it continuous, and load it with stochastic=True.")
        if arrest not in (None, 0.0) or not (sample is None or reader.constant(sample)):
            raise unsupported("a conveyor with <arrest> or <sample>", "Take that option out.")
        outflows = self.stocks[name].outflows
        exits = [flow for flow in outflows if not reader.option(*self._flows[flow], "leak")]
        if transit is None or not exits:
            raise ModelError("a conveyor needs a <len>, and an outflow that is not a leak. Give it both.")
        conveyor = Conveyor(
            place=symbol.place,
            outflow=exits[0],
            transit=transit,
            leaks=tuple(self._leak(flow) for flow in outflows if flow != exits[0]),
            is_exponential=element.get("exponential_leak").lower() == "true",
            capacity=None if capacity == math.inf else capacity,
            inflow_limit=None if inflow_limit == math.inf else inflow_limit,
        )
        self.stocks[name] = self.stocks[name]._replace(conveyor=conveyor)
        for flow in outflows:
            self._lacking.pop(flow, None)
            # This stands for a value that varies, until the conveyor is built.
            self._draft.variables[flow] = Name(name)

    def _leak(self, flow: str) -> Leak:
        symbol, index = self._flows[flow]
        fraction = self._reader.formula(symbol, index, "leak")
        fraction = self._reader.value(symbol, index) if fraction is None else fraction
        start, end = (
            number(symbol.element.get(*given), given[0]) for given in (("leak_start", "0"), ("leak_end", "1"))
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
