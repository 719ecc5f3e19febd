"""A random model while it is being made: the plain data of its file, and what features may build on."""

import json
import math
import random
from collections import defaultdict

# Each has about the mean `{0}`.
DURATIONS = [
    "exponential({0})",
    "exponential({0})",
    "exponential({0})",
    "{0}",
    "{0}",
    "erlang({0}, 2)",
    "gamma({0}, {0} / 3)",
    "gamma({0}, 1.4 * {0})",
    "lognormal({0}, {0})",
    "normal({0}, {0} / 2)",
    "uniform(0, 2 * {0})",
    "triangular({0} / 2, {0} / 2, 2 * {0})",
    "weibull(2, {0})",
    "mixture(0.7, {0} / 2, 0.3, exponential(2 * {0}))",
    "{0} * poisson(2) / 2",
    "max(exponential({0}), {0} / 2)",
]


class Sketch:
    """All who leave go to the stock `gone`, and all who come are counted in `made`, so none can be lost."""

    def __init__(self, number):
        self.number = number
        self.sections = defaultdict(dict)
        self.parts = []  # the base and the features that it has taken
        self.traits = set()  # what features ask for
        self.tick = 0  # in a model of clockwork, every time is a multiple of this
        self.levels = {}  # what a rule may read or take from, with its usual content
        self.stations = []  # those whose keys a feature may change, each before all that it feeds
        self.ledger = []  # terms whose sum must stay as it is; None where that is not known
        self.driver = None  # the flow that keeps the model going
        self.pace = None  # a parameter in its rate, or in what stands for it, which events may set

    def __getitem__(self, section):
        return self.sections[section]

    def begin(self, part):
        """Each part has numbers of its own, so a new feature changes only the models that take it."""
        self._random = random.Random(f"{self.number} {part}")

    def toml(self):
        return f"# Random model {self.number}: {', '.join(self.parts)}\n" + "".join(
            f"\n[{section}]\n" + "".join(f"{name} = {_inline(keys)}\n" for name, keys in entries.items())
            for section, entries in self.sections.items()
            if entries
        )

    @property
    def until(self):
        return self["run"]["until"]

    def happens(self, chance):
        return self._random.random() < chance

    def one_of(self, *options):
        return self._random.choice(options)

    def whole(self, low, high):
        return self._random.randint(low, high)

    def about(self, low, high):
        return float(f"{low * (high / low) ** self._random.random():.2g}")

    def time(self, low, high):
        """Between these shares of the run."""
        span = self.about(low * self.until, high * self.until)
        return round(self.tick * math.ceil(span / self.tick), 9) if self.tick else span

    def duration(self, mean):
        mean = self.parameter("mean", mean)
        return self.one_of(*DURATIONS).format(mean) if "chance" in self.traits else mean

    def add(self, section, stem, keys):
        """Returns the name that the entry got."""
        taken = {name for entries in self.sections.values() for name in entries}
        name = next(name for k in range(1, 99) if (name := stem if k == 1 else f"{stem}{k}") not in taken)
        self[section][name] = keys
        return name

    def parameter(self, stem, value):
        return self.add("parameters", stem, value)

    def stock(self, stem, level=None, **keys):
        """A stock of entities that the ledger counts. With a `level`, rules may read it."""
        name = self.add("stocks", stem, {"initial": 0, **keys})
        if self.ledger is not None:
            self.ledger.append(f"sum({name})" if "over" in keys else name)
        if level is not None:
            self.levels[f"{name}[0]" if "over" in keys else name] = max(1, round(level))
        return name

    def station(self, stem, level, mean, **keys):
        """One that features may change. It comes after those that were made before it."""
        self.stations.append(self.stock(stem, level, stay=self.duration(mean), then="gone", **keys))
        self.traits.add("stations")
        return self.stations[-1]

    def flow(self, stem, source, target, rate, **keys):
        ends = {key: end for key, end in (("from", source), ("to", target)) if end}
        return self.add("flows", stem, {**ends, "rate": rate, **keys})

    def inflow(self, stem, target, rate):
        return self.flow(stem, None, {target: 1, "made": 1}, rate)

    def event(self, stem, **keys):
        return self.add("events", stem, keys)

    def output(self, stem, value):
        return self.add("outputs", stem, value)

    def some_level(self):
        """A stock, and its usual content."""
        return self.one_of(*self.levels.items())

    def some_station(self):
        """Its name, its keys and its usual content."""
        name = self.one_of(*self.stations)
        return name, self["stocks"][name], self.levels[name]

    def after(self, station):
        """A place further on, so that nobody goes round within one instant."""
        return self.one_of("gone", *2 * self.stations[self.stations.index(station) + 1 :])

    def modulate(self, factor):
        flow = self["flows"][self.driver]
        flow["rate"] = f"{flow['rate']} * {factor}"


def _inline(value):
    """On one line. A TOML library gives each entry a table of its own, which is three times as long."""
    if not isinstance(value, dict):
        return json.dumps(value)
    keys = (name if name.isidentifier() else json.dumps(name) for name in value)
    return "{ " + ", ".join(f"{k} = {_inline(v)}" for k, v in zip(keys, value.values(), strict=True)) + " }"
