"""The table of features, and the random model that each number stands for.

To add a feature, write a function that changes a `Sketch`, under `@feature(chance, traits...)`. A model that
has those traits takes it with that chance. Features act in the order of this file.
"""

from random_models.bases import BASES
from random_models.sketch import Sketch

FEATURES = []


def feature(chance, *traits):
    def register(function):
        FEATURES.append((function, chance, set(traits)))
        return function

    return register


def random_model(number):
    s, base = Sketch(number), BASES[number % len(BASES)]
    for part, chance, traits in [(base, 1, set()), *FEATURES]:
        s.begin(part.__name__)
        if traits <= s.traits and s.happens(chance):
            s.parts.append(part.__name__)
            part(s)
    if s.ledger:
        s["outputs"]["balance"] = f"{' + '.join(s.ledger)} - initial({' + '.join(s.ledger)})"
    return s


# Stations


@feature(0.85, "stations")
def queues(s):
    for name in s.stations:
        if s.happens(0.75):
            servers = max(1, round(s.levels[name] * s.about(0.5, 1.5)))
            s["stocks"][name]["servers"] = s.parameter("servers", servers)


@feature(0.35, "stations")
def impatience(s):
    name, keys, level = s.some_station()
    keys.setdefault("servers", level)
    keys |= {"patience": s.duration(s.time(0.01, 0.15)) if s.happens(0.9) else 0, "abandon": s.after(name)}


@feature(0.35, "stations")
def limited_room(s):
    name, keys, level = s.some_station()
    room = s.parameter("room", level + s.whole(0, 3))
    room = s.one_of(
        room, room, f"{room} + 3 * (t < {s.time(0.2, 0.7)})", f"max(1, {room} + 2 - {s.after(name)})"
    )
    keys |= {"capacity": room, "overflow": s.after(name)}


@feature(0.2, "stations")
def shifts(s):
    _, keys, level = s.some_station()
    first, second = s.time(0.05, 0.15), s.time(0.25, 0.35)
    rota = {"x": [0, first, second], "y": [level, 0, 2 * level], "period": s.time(0.45, 0.6)}
    keys["servers"] = f"{s.add('tables', 'rota', rota)}(t)"


@feature(0.25, "stations")
def servers_that_read_a_stock(s):
    name, keys, level = s.some_station()
    other, usual = s.some_level()
    blocked = f"{level} * ({other} < {usual})" if other != name else f"1 + ({name}.waiting > 1)"
    keys["servers"] = s.one_of(blocked, f"1 + ({other} > {usual})", f"min({other}, {level + 1})")


@feature(0.25, "stations")
def choice_of_line(s):
    _, keys, _ = s.some_station()
    a, b = (s.station("line", 2, s.time(0.02, 0.1), servers=s.whole(1, 2)) for _ in range(2))
    test = s.one_of(f"{a} <= {b}", f"{a}.busy < 1", f"{a}.waiting <= {b}.waiting", f"{a}.entered % 2 == 0")
    if keys["then"] != "I":
        keys["then"] = {a: test, b: f"not ({test})"}
    else:
        s.flow("refer", "I", a, "I / 10")


@feature(0.15, "stations", "chance")
def rework(s):
    name, keys, _ = s.some_station()
    onward = keys["then"] if isinstance(keys["then"], str) else "gone"
    keys |= {"then": {name: 0.3, onward: 0.7}, "stay": f"gamma({s.time(0.01, 0.1)}, {s.time(0.01, 0.05)})"}


@feature(0.25, "stations", "chance")
def stay_that_follows(s):
    name, keys, _ = s.some_station()
    factor = s.one_of(
        f"(1 + 0.7 * sin({15 / s.until:.3g} * t))", f"2 / (1 + min({name}, 3))", "(1 + (gone > 8))"
    )
    keys["stay"] = f"exponential({s.parameter('mean', s.time(0.02, 0.15))} * {factor})"


@feature(0.1, "stations")
def stay_of_nothing(s):
    _, keys, _ = s.some_station()
    if isinstance(keys["then"], str):
        keys["stay"] = 0


@feature(0.2, "stations", "chance")
def leak(s):
    name, _, _ = s.some_station()
    s.flow("drop_out", name, "gone", f"{name} / {s.parameter('life', s.time(0.1, 0.5))}")


# Rates


@feature(0.2, "chance")
def random_parameter(s):
    mean = s["parameters"][s.pace]
    law = s.one_of("uniform({0} / 2, {0})", "triangular({0} / 3, {0}, {0})", "{0} / (1 + binomial(1, 0.5))")
    s["parameters"][s.pace] = law.format(s.parameter("most", mean))


@feature(0.3, "rates")
def season(s):
    period = s.time(0.15, 1)
    table = {"x": [round(period * x, 4) for x in (0, 0.2, 0.5, 0.6)], "y": [1, 2, 0, 1], "period": period}
    kind = s.one_of("wave", "opening hours", "step", "linear")
    if kind == "wave":
        s.modulate(f"(1 + {s.parameter('swing', 0.9)} * cos(2 * pi * t / {period}))")
    elif kind == "opening hours":
        s.modulate(f"2 * (t % {period} < {period / 2})")
    else:
        s.modulate(f"{s.add('tables', 'season', table | {'interpolate': kind})}(t)")


@feature(0.2, "rates", "counts")
def crowding(s):
    name, level = s.some_level()
    fading = f"exp(-{name} / {s.parameter('crowd', 3 * level)})"
    s.modulate(s.one_of(f"({name} <= {level + 1})", fading, f"if_else({name} > {level}, 0.3, 1)"))


@feature(0.15, "chance", "counts")
def gate(s):
    """Two rates that add up to a constant."""
    beds, rate = s.parameter("beds", s.whole(2, 8)), s.about(15 / s.until, 50 / s.until)
    unit = s.stock("unit", 3, initial=s.one_of(0, beds))
    admit = s.inflow("accept", unit, f"{rate} * ({unit} < {beds})")
    refuse = s.inflow("refuse", "gone", f"if_else({unit} < {beds}, 0, {rate})")
    s.flow("discharge", unit, "gone", f"{unit} / {s.time(0.2, 0.6)}")
    s.output("callers", f"{admit} + {refuse}")


@feature(0.15, "chance", "counts")
def band(s):
    """A rate that is on only while a count passes through a few values."""
    low, bonus = s.whole(3, 12), s.stock("bonus")
    s.inflow("earn", bonus, f"{60 / s.until:.3g} * ({low} <= gone < {low + s.whole(1, 3)})")


@feature(0.15, "chance", "counts")
def window_after_an_event(s):
    since, (name, level) = s.parameter("since", 1e9), s.some_level()
    trigger = s.one_of(
        {"at": s.time(0.1, 0.5)}, {"when": f"{name} > {level}"}, {"at": f"uniform(0, {s.until / 2})"}
    )
    s.event("announce", **trigger, once=True, set={since: "t"})
    opens, width = s.time(0.02, 0.1), s.time(0.001, 0.05)
    is_open = f"{since} + {opens} <= t < {since} + {opens} + {width}"
    s.inflow(
        "rush",
        s.stock("late") if "steady" in s.traits or s.happens(0.5) else name,
        f"{6 / width:.3g} * ({is_open})",
    )


@feature(0.15, "chance", "counts")
def groups(s):
    """Several entities in one firing."""
    # What groups enter or leave has no known law to start steady in.
    name = s.stock("lobby", 4, initial=9) if "steady" in s.traits else s.some_level()[0]
    size, rate = s.parameter("size", s.whole(2, 4)), s.about(3 / s.until, 8 / s.until)
    kind = s.one_of("come", "leave", "come at random")
    if kind == "leave":
        s.flow("tour", {name: size}, {"gone": size}, rate)
    elif kind == "come":
        s.flow("tour", None, {name: size, "made": size}, rate)
    else:
        s.flow("tour", None, {name: f"poisson({size})"}, rate)
        s.ledger = None


@feature(0.1, "chance", "counts")
def level_fed_by_a_count(s):
    name, level = s.some_level()
    dose = s.add("stocks", "dose", {"continuous": True})
    s.flow("absorb", None, dose, f"({name} - {dose}) / {s.parameter('lag', s.time(0.05, 0.3))}")
    s.output("dosed_at", f"first_time({dose} > {0.7 * level:.3g})")


# Events


def _trigger(s):
    name, level = s.some_level()
    options = [
        {"at": s.time(0.1, 0.8)},
        {"every": s.time(0.15, 0.4)},
        {"when": f"{name} >= {level}", "once": True},
    ]
    options += [{"when": f"{name} > {s.parameter('limit', level)}", "delay": s.duration(s.time(0.02, 0.1))}]
    options += [{"every": s.duration(s.time(0.2, 0.4)) + f" + {s.time(0.01, 0.02)}"}]
    return s.one_of(*options)


@feature(0.3)
def change_of_pace(s):
    trigger = _trigger(s)
    frozen = {"frozen": True} if "delay" in trigger and s.happens(0.5) else {}
    s.event("slow_down", **trigger, **frozen, set={s.pace: f"{s.pace} * 0.7"})


@feature(0.2, "chance", "counts")
def evacuation(s):
    name, _ = s.some_level()
    count = s.one_of(2, f"binomial({name}, 0.5)", f"ceil({name} / 3)")
    s.event("evacuate", **_trigger(s), move={"from": name, "to": "gone", "count": count})


@feature(0.2, "counts")
def boxes(s):
    """A trigger whose action undoes it only if it comes in time."""
    size = s.whole(2, 4)
    s.event("pack", when=f"gone >= {size}", move={"from": "gone", "to": s.stock("packed"), "count": size})


@feature(0.2, "counts")
def milestone(s):
    reached = s.parameter("reached", 0)
    when = s.one_of(f"gone == {s.whole(2, 10)}", f"gone % {s.whole(3, 6)} == 2")
    s.event("celebrate", when=when, set={reached: f"{reached} + 1"})
    s.output("reached_at", f"first_time({reached} == 1)")


@feature(0.15, "stations")
def breakdowns(s):
    _, keys, level = s.some_station()
    working = s.parameter("working", 1)
    keys["servers"] = f"{working} * {level}"
    s.event("fail", every=s.duration(s.time(0.1, 0.3)) + f" + {s.time(0.01, 0.02)}", set={working: 0})
    s.event("repair", when=f"{working} == 0", delay=s.duration(s.time(0.03, 0.1)), set={working: 1})


@feature(0.15, "stations")
def opening_day(s):
    """What a `move` counts depends on whether the station has settled after the `set`."""
    name, keys, level = s.some_station()
    extra = s.parameter("extra", 0)
    keys["servers"] = f"1 + {extra}"
    move = {"to": s.add("stocks", "noted", {"initial": 0}), "count": f"{name}.waiting"}
    s.event("extend", at=s.time(0.2, 0.6), set={extra: level}, move=move)


@feature(0.15, "counts")
def reordering(s):
    """A store that is filled up again, after a delay, when it runs low."""
    store = s.stock("store", 3, initial=5)
    if "chance" in s.traits:
        s.flow("sell", store, "gone", s.about(10 / s.until, 25 / s.until))
    else:
        s.event("sell", every=s.time(0.02, 0.08), move={"from": store, "to": "gone", "count": 1})
    move = {"from": s.stock("depot", initial=40), "to": store, "count": f"max(0, 6 - {store})"}
    s.event("order", when=f"{store} <= 2", delay=s.time(0.03, 0.2), frozen=s.happens(0.5), move=move)


# Fluids


@feature(0.3, "fluid")
def storm(s):
    start, width = s.time(0.2, 0.8), s.time(0.002, 0.04)
    x = [round(start + width * share, 6) for share in (0, 0.5, 1)]
    table = {"x": x, "y": [0, round(30 / width, 2), 0], "interpolate": "linear"}
    s.flow("rain", None, "y", f"{s.add('tables', 'storm', table)}(t)")


@feature(0.25, "fluid")
def doses(s):
    s.event("give", every=s.time(0.1, 0.4), set={"x": f"x + {s.parameter('portion', 8)}"})


@feature(0.25, "fluid")
def division(s):
    """What is left after halving keeps any overshoot."""
    cell = s.add("stocks", "cell", {"continuous": True, "initial": 10})
    s.flow("grow", None, cell, f"{cell} * {s.parameter('growth', s.about(1 / s.until, 8 / s.until))}")
    s.event("divide", when=f"{cell} >= 20", set={cell: f"{cell} / 2"})


@feature(0.25, "fluid")
def band_of_a_level(s):
    name, low = s.one_of("x", "y"), s.whole(35, 65) + 0.3
    inside = f"{low} <= {name} < {low + s.about(0.2, 5):.4g}"
    s.event("enter", when=inside, set={s.parameter("entered_at", 0): "t"})
    s.output("inside", f"total({inside})")


@feature(0.2, "fluid")
def tank_that_runs_dry(s):
    tank = s.add("stocks", "tank", {"continuous": True, "nonnegative": True, "initial": 30})
    s.flow("tap", tank, "y", s.about(40 / s.until, 200 / s.until))


@feature(0.2, "fluid")
def random_top_ups(s):
    s.flow("top_up", None, {"y": s.one_of(1, "exponential(1)")}, 20 / s.until, stochastic=True)
    s.traits.add("chance")


# What is measured, and how the run is made


@feature(0.8)
def watches(s):
    for _ in range(s.whole(1, 3)):
        name, level = s.some_level()
        forms = ["peak({0})", "trough({0})", "average({0})", "total({0} > {1})", "first_time({0} >= {1})"]
        s.output("watch", s.one_of(*forms, "peak({0}) > {1} + 1").format(name, level))


@feature(0.2)
def warm_up(s):
    s["run"]["warmup"] = s.time(0.1, 0.4)


@feature(0.15)
def early_end(s):
    name, level = s.some_level()
    s["run"]["stop"] = f"{name} > max({1.2 * level + 1:.3g}, initial({name}) + 1)"
    s.output("ended", "t")


@feature(0.1)
def later_start(s):
    s["run"]["start"] = s.time(0.02, 0.08)


@feature(0.9, "counts")
def individuals(s):
    s["run"]["individual"] = sorted({s.some_level()[0] for _ in range(2)})


@feature(0.25, "counts")
def switching(s):
    name, level = s.some_level()
    name = name.partition("[")[0]
    s["stocks"][name] |= {"individual_below": level, "lumped_above": level + s.whole(1, 3)}
    s["run"]["individual"] = [own for own in s["run"].get("individual", []) if own.partition("[")[0] != name]
