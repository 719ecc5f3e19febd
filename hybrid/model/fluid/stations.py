"""Stations as stocks and flows, where their stays are walks through exponential phases."""

import math
from dataclasses import replace

from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.distributions.phase_type import Phases, phases
from hybrid.model.expressions.ordering import Circle, needed_first
from hybrid.model.expressions.tree import TIME, Expr, Name, names_in, op
from hybrid.model.flat import HIDDEN, NEARLY_WHOLE, Event, FlatModel, Flow, Move, Station, Stock
from hybrid.model.fluid.rates import has_factor

# Its count is 1 until the warm-up ends, which is for how long those present at the start count as entered.
_STARTED = Event(f"{HIDDEN}started", at=(TIME,))


class _NoEquations(Exception):
    pass


def without_stations(flat: FlatModel) -> FlatModel | None:
    """For a model whose flows are deterministic. None if a station is more than differential equations."""
    stations = {name: stock.station for name, stock in flat.stocks.items() if stock.station}
    if not stations:
        return flat
    ends = (end for event in flat.events.values() for transfer in event.transfers for end in transfer[:2])
    if not stations.keys().isdisjoint(ends):
        return None
    network = _Network(flat)
    try:
        for name, station in stations.items():
            network.add_departures(name, station)
        for name in stations:
            network.add_arrivals(name)
        return network.model()
    except (_NoEquations, Circle):
        return None


class _Network:
    def __init__(self, flat: FlatModel) -> None:
        self._flat = flat
        self._stocks = {name: stock._replace(station=None) for name, stock in flat.stocks.items()}
        self._flows, self._variables = dict(flat.flows), dict(flat.variables)
        self._steady = flat.parameters.keys() - {name for e in flat.events.values() for name, _ in e.sets}
        self._phases: dict[
            str, list[tuple[str, Expr]]
        ] = {}  # each one's stock, and the chance to start there

    def _is_steady(self, expr: Expr) -> bool:
        return self._flat.reads(expr) <= self._steady

    def _add_flow(self, name: str, rate: Expr, source: str | None, target: str | None = None) -> None:
        moves = [Move(source, 1.0, 0.0)] if source else []
        moves += [Move(target, 0.0, 1.0)] if target else []
        self._flows[name] = Flow(name, rate, tuple(moves), stochastic=False)

    def add_departures(self, name: str, station: Station) -> None:
        if station.stay is None or station.capacity is not None:
            raise _NoEquations
        content, busy, waiting = Name(name), Name(f"{name}.busy"), Name(f"{name}.waiting")
        mean = exponential_mean(station.stay)
        self._variables |= {busy.name: content, waiting.name: 0.0}
        self._variables |= {f"{name}.abandoned": 0.0, f"{name}.turned_away": 0.0}
        if station.servers is not None:
            # When servers go, those in service finish, which no equation in the content alone can tell.
            if mean is None or not self._is_steady(station.servers):
                raise _NoEquations
            self._variables[busy.name] = op(
                "min", content, op("floor", op("+", station.servers, NEARLY_WHOLE))
            )
            self._variables[waiting.name] = op("-", content, busy)
            if station.patience is not None:
                del self._variables[f"{name}.abandoned"]
                leaving = _over(waiting, exponential_mean(station.patience))
                self._add_flow(f"{name}.abandoned", leaving, name)
                if station.abandon is not None:
                    self._add_flow(f"{HIDDEN}{name} abandoned", leaving, None, station.abandon)
        served = Name(f"{HIDDEN}{name} serves")
        self._variables[served.name] = self._add_phases(name, station) if mean is None else _over(busy, mean)
        self._add_flow(f"{name}.served", served, name)
        for target, chance in station.then:
            self._add_flow(f"{HIDDEN}{name} to {target}", op("*", served, chance), None, target)

    def _add_phases(self, name: str, station: Station) -> Expr:
        """Gives the rate at which stays end. A stay is fixed when it begins, so its law must not change."""
        assert station.stay is not None
        law = phases(station.stay) if self._is_steady(station.stay) and station.first_stay is None else None
        if law is None or not _starts_in_a_phase(law):
            raise _NoEquations
        names = [f"{HIDDEN}{name} phase {number}" for number in range(len(law.start))]
        self._phases[name] = list(zip(names, law.start, strict=True))
        ends = []
        for phase, chance, row in zip(names, law.start, law.rows(), strict=True):
            initial = op("*", self._stocks[name].initial, chance)
            self._stocks[phase] = Stock(phase, initial, continuous=True, nonnegative=True)
            for other, rate in zip(names, row, strict=True):
                if other != phase and rate != 0.0:
                    self._add_flow(f"{phase} to {other}", op("*", Name(phase), rate), phase, other)
            if (leaving := op("neg", op("+", *(rate for rate in row if rate != 0.0), 0.0))) != 0.0:
                ends.append(op("*", Name(phase), leaving))
                self._add_flow(f"{phase} ends", ends[-1], phase)
        return op("+", 0.0, *ends)

    def add_arrivals(self, name: str) -> None:
        """Count what flows bring, and let what they bring and take reach the phases."""
        entered = [op("*", self._stocks[name].initial, Name(_STARTED.name))]
        for flow in list(self._flows.values()):
            _, takes, gives = next((move for move in flow.moves if move.stock == name), Move(name, 0.0, 0.0))
            change = op("-", gives, takes)
            if change == 0.0 or flow.name == f"{name}.served":
                continue
            shares = self._phases.get(name, [])
            if isinstance(change, float) and change < 0:
                # Whoever is taken is a random one. Of an empty station, that says nothing about the phases.
                if shares and not has_factor(flow.rate, name):
                    raise _NoEquations
                there = op(">", Name(name), 0.0)
                shares = [
                    (phase, op("if_else", there, op("/", Name(phase), Name(name)), 0.0))
                    for phase, _ in shares
                ]
            elif isinstance(change, float) or (takes == 0.0 and self._is_steady(gives)):
                entered.append(op("*", Name(flow.name), change))
            else:
                raise _NoEquations
            moves = [Move(phase, 0.0, op("*", change, share)) for phase, share in shares if share != 0.0]
            self._flows[flow.name] = flow._replace(moves=(*flow.moves, *moves))
        self._variables[f"{name}.entered"] = op("+", *entered)

    def model(self) -> FlatModel:
        variables = self._variables
        ordered: dict[str, Expr] = {}

        def reads(name: str) -> list[str]:
            return [other for other in names_in(variables[name]) if other in variables]

        for name, _ in needed_first(variables, reads, ordered):
            ordered[name] = variables[name]
        events = {_STARTED.name: _STARTED, **self._flat.events}
        return replace(self._flat, stocks=self._stocks, flows=self._flows, variables=ordered, events=events)


def _over(content: Expr, mean: Expr | None) -> Expr:
    if mean is None or (isinstance(mean, float) and not 0 < mean < math.inf):
        raise _NoEquations
    return op("/", content, mean)


def _starts_in_a_phase(law: Phases) -> bool:
    """What is left of 1 has a stay of 0."""
    total = op("+", *law.start)
    return isinstance(total, float) and abs(total - 1) <= NEARLY_WHOLE
