"""The plain models that features build on. They are small, since `des` must run each hundreds of times.

A base gives its traits:

counts     entities, with the stocks `gone` and `made`
chance     something is random
rates      there is a `driver`, whose rate may be made to vary
stations   there are stations whose keys may be changed
steady     some stocks start steady, which limits what may feed them
fluid      continuous stocks, moved by deterministic flows
"""

import math


def _with_entities(s, until, *traits):
    s["run"]["until"] = until
    s.traits |= {"counts", *traits}
    s.stock("gone")
    s["stocks"]["made"] = {"initial": 0}
    s.ledger.append("(-made)")


def network(s):
    """Poisson arrivals pass a row of stations, and perhaps a plain stock before them."""
    _with_entities(s, s.one_of(8, 30, 365), "chance", "rates")
    rate = s.about(15 / s.until, 60 / s.until)
    s.pace = s.parameter("arrivals", rate)
    for _ in range(s.whole(1, 3)):
        mean = s.time(0.01, 0.2)
        s.station("desk", rate * mean, mean, initial=s.one_of(0, 0, 3, "poisson(2)"))
    for name, following in zip(s.stations, s.stations[1:], strict=False):
        s["stocks"][name]["then"] = s.one_of(following, {following: 0.6, "gone": 0.4})
    entrance = s.stations[0]
    if s.happens(0.4):
        mean = s.parameter("linger", s.time(0.02, 0.2))
        hall = s.stock("hall", rate * s["parameters"][mean], initial=s.one_of(0, 6))
        law = s.one_of(
            f"hall / {mean}", f"min(hall, 2) / {mean}", 1.5 * rate, f"hall^2 / (1 + hall) / {mean}"
        )
        s.flow("go_in", hall, entrance, law)
        entrance = hall
    s.driver = s.inflow("come", entrance, s.pace)


def epidemic(s):
    """It may die out early or take off, so its outcomes are far from normal."""
    _with_entities(s, s.one_of(25, 80), "chance", "rates")
    people, days = s.whole(20, 70), s.about(2, 6)
    s.pace = s.parameter("beta", s.about(1 / days, 4 / days))
    s.stock("S", initial=people)
    latent = s.station("E", people / 15, days / 2) if s.happens(0.5) else None
    if s.happens(0.5):
        s.stock("I", people / 8, initial=s.whole(1, 5), stay=s.duration(days), then="gone")
    else:
        s.stock("I", people / 8, initial=s.whole(1, 5))
        s.flow("recover", "I", "gone", f"I / {s.parameter('days', days)}")
    if latent:
        s["stocks"][latent]["then"] = "I"
    ends = s.one_of(("S", latent or "I"), ({"S": 1, "I": 1}, {latent: 1, "I": 1} if latent else {"I": 2}))
    s.driver = s.flow("infect", *ends, f"beta * S * I / {people}")
    if s.happens(0.6):
        s.flow("admit", "I", s.station("ward", 2, days), f"{s.parameter('severe', s.about(0.03, 0.1))} * I")
    if s.happens(0.25):
        s.flow("wane", "gone", "S", f"gone / {s.until}")


def clockwork(s):
    """Nothing is random and all times fall on ticks, so there are ties everywhere."""
    s.tick = s.one_of(1, 1, 0.25, 0.1, 0.3)
    _with_entities(s, round(s.tick * s.whole(18, 36), 9))
    for _ in range(s.whole(1, 3)):
        s.station("belt", 3, s.time(0.02, 0.15), initial=s.one_of(0, 1, 4, 9))
    for name, following in zip(s.stations, s.stations[1:], strict=False):
        s["stocks"][name]["then"] = following
    s.pace = s.parameter("load", s.whole(1, 3))
    move = {"to": s.stations[0], "count": "ceil(load)"}
    s.event("deliver", every=s.time(0.02, 0.1), set={"made": "made + ceil(load)"}, move=move)


def steady(s):
    """A row of stocks whose stationary law is known, of which some start in it."""
    _with_entities(s, s.one_of(3, 10), "chance", "steady")
    rate = s.about(1, 5)
    s.pace = s.parameter("arrivals", rate)
    count, target = s.whole(1, 3), s.station("exit", rate / 2, 0.5) if s.happens(0.5) else "gone"
    for place in range(count):  # from the last to the first
        mean = s.about(0.3, 2.5)
        busy, memoryless = math.ceil(1.3 * rate * mean), f"exponential({s.parameter('mean', mean)})"
        kinds = ["plain", "delay", "queue", *["loss", "impatient"] * (place == 0)]
        kind, keys = s.one_of(*kinds), {"initial": "steady" if place == 0 or s.happens(0.7) else 0}
        if kind != "plain":
            keys |= {"stay": s.duration(mean) if kind in ("delay", "loss") else memoryless, "then": target}
        if kind in ("queue", "loss", "impatient"):
            keys["servers"] = s.parameter("servers", busy if kind == "queue" else math.ceil(busy / 2))
        if kind == "loss":
            keys |= {"capacity": keys["servers"], "overflow": "gone"}
        if kind == "impatient":
            keys |= {"patience": memoryless, "abandon": "gone"}
        name = s.stock("stage", rate * mean, **keys)
        if kind == "plain" or (kind == "delay" and s.happens(0.3)):
            s.flow("leave", name, target, f"{name} / {s.parameter('life', mean)}")
        s.output("growth", f"{name} - initial({name})")
        target = name
    s.inflow("come", target, s.pace)


def fluid(s):
    """Two levels that settle, swing or cycle."""
    s["run"]["until"] = s.one_of(10, 60, 365)
    s.traits |= {"fluid", "rates"}
    s.pace = s.parameter("speed", s.about(2 / s.until, 60 / s.until))
    for name in "xy":
        s["stocks"][name] = {"continuous": True, "initial": s.whole(20, 90)}
        s.levels[name] = 50
    s.ledger = None
    kind = s.one_of("drain", "spring", "hunt", "saturate")
    if kind == "drain":
        s.driver = s.flow("pour", "x", "y", "speed * x")
        s.flow("seep", "y", "x", f"y / {s.parameter('slow', s.time(0.05, 1))}")
    elif kind == "spring":
        s.driver = s.flow("push", None, "x", "speed * (y - 50)")
        s.flow("pull", None, "y", f"speed * (50 - x) - {s.one_of(0, 0, 0.1)} * speed * (y - 50)")
    elif kind == "hunt":
        s.driver = s.flow("breed", None, "x", "speed * x * (1 - y / 50)")
        s.flow("starve", "y", None, "speed * y * (1 - x / 50)")
    else:
        half = s.parameter("half", s.about(0.01, 20))
        s.driver = s.flow("digest", "x", "y", f"30 * speed * x / ({half} + x)")


def strata(s):
    """An epidemic in groups that mix unevenly, with a ward for each group or one for all."""
    _with_entities(s, s.one_of(15, 40), "chance", "rates")
    size = s["dimensions"]["group"] = s.whole(2, 3)
    s.pace = s.parameter("mixing", s.about(0.02, 0.06))
    contacts = [[s.about(0.05, 1) for _ in range(size)] for _ in range(size)]
    s.parameter("contacts", {"over": ["group", "group"], "value": contacts})
    s.parameter("frailty", {"over": "group", "value": s.one_of(0.08, "uniform(0, 0.2)")})
    s.stock("S", over="group", initial=[s.whole(8, 25) for _ in range(size)])
    s.stock("I", 4, over="group", initial=[3] + [0] * (size - 1))
    if s.happens(0.5):
        s.station("ward", 2, 3)
    else:
        s.stock("ward", 1, over="group", stay=s.duration(3), servers=s.whole(1, 2), then="gone")
    s.driver = s.flow("infect", "S", "I", "mixing * S * (contacts @ I)", over="group")
    s.flow("recover", "I", "gone", f"I / {s.parameter('days', s.about(2, 5))}", over="group")
    s.flow("admit", "I", "ward", "frailty * I", over="group")
    s.output("most_ill", "peak(sum(I))")


# Model k has the base k modulo their number. Those that stand twice have the most to go wrong.
BASES = [network, clockwork, epidemic, fluid, steady, network, clockwork, strata]
