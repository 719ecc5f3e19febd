"""Models that between them use all that a replication's state holds."""

PLAIN = """
    parameters = { p = "uniform(0.002, 0.006)", pace = 1 }
    stocks = { S = 200, I = 2, R = 0 }
    flows.infection = { from = { S = 1, I = 1 }, to = { I = 2 }, rate = "p * S * I * pace" }
    flows.recovery = { from = "I", to = "R", rate = "I / 3" }
    flows.imports = { from = "S", to = "I", rate = "0.2 * (t > 4)" }
    events.alarm = { when = "I > 20", delay = "exponential(1)", set = { pace = 0.5 } }
    outputs = { top = "peak(I)", area = "total(I)", first = "first_time(R > 9)" }
    run = { stop = "R > 60", warmup = 1 }
"""
STATIONS = """
    parameters = { pace = 1, size = "2 + poisson(1)" }
    stocks.q = { initial = 300, stay = "erlang(size, 2)", then = { r = 0.2, s = 0.5 } }
    stocks.r.stay = "gamma(pace, 0.7)"
    stocks.r.servers = "3 + 2 * sin(t)"
    stocks.r.patience = "uniform(0, 1)"
    stocks.r.abandon = "q"
    stocks.s = { stay = "uniform(0, size)" }
    flows.come = { to = { s = "poisson(2)" }, rate = "20 + 20 * cos(t)" }
    flows.early = { from = "s", to = "q", rate = "s / 9" }
    events.shock = { every = "exponential(3)", move = { from = "q", count = 9 } }
    outputs.top = "peak(r)"
"""
# Round a circle, cuts of real amounts settle in some replications and not in others.
FLUIDS = """
    parameters = { pace = 1, back = "uniform(0, 1.5)" }
    stocks.A = { initial = 1, continuous = true, nonnegative = true }
    stocks.B = { continuous = true, nonnegative = true }
    flows.there = { from = "A", to = "B", rate = "9 * pace" }
    flows.home = { from = "B", to = "A", rate = "9 * floor(back)" }
    flows.leak = { from = "B", rate = 1 }
    flows.fill = { to = "A", rate = 0.1 }
"""
# A single run on ssa guesses its next firings: mostly well, but badly where they turn on the few in `D`.
CROWD = """
    parameters = { pace = 1 }
    stocks = { S = 5000, I = 300, D = 1 }
    flows.infection = { from = { S = 1, I = 1 }, to = { I = 2 }, rate = "0.0001 * S * I * pace" }
    flows.recovery = { from = "I", rate = "I / 4" }
    flows.bind = { from = { D = 1, I = 2 }, rate = "0.01 * D * I" }
    flows.free = { to = "D", rate = "9 * (D == 0)" }
    events.shock = { at = 5.5, move = { from = "I", count = 100 } }
"""
# On pos, `q` keeps its crowd in phases and `r` in a delay line whose law differs between replications.
STORED_CROWDS = """
    parameters = { spread = "0.5 + binomial(2, 0.5) / 4" }
    stocks.q = { initial = 400, stay = "erlang(2, 3)", then = { r = 0.7, desk = 0.05 } }
    stocks.r = { initial = 300, stay = "lognormal(2, spread)", then = { done = 1 } }
    stocks.desk = { stay = "exponential(0.2)", servers = 2, patience = "exponential(2)", capacity = 12 }
    stocks.done = 0
    flows.come = { to = "q", rate = 150 }
    flows.leave = { from = "r", rate = "r / 20" }
    events.dose = { every = 1.3, delay = "uniform(0, 4)", frozen = true, set = { done = "floor(done / 2)" } }
    outputs = { load = "total(desk.waiting)", root = "total(sqrt(r))" }
"""
# Nothing happens between the visits, so pos goes from one to the next in a single step.
RESTING = """
    stocks = { X = 0, seen = 0, q = { stay = "exponential(0.2)" } }
    flows.decay = { from = "X", to = "q", rate = "4 * X" }
    events.visit = { every = "exponential(3)", set = { X = 2, seen = "seen + 1" } }
    outputs.area = "total(seen)"
    run.stop = "seen > 5"
"""
# So many flows that ssa keeps a graph of them. Their rates move with time, so it holds bounds.
MANY_FLOWS = """
    dimensions.site = 15
    variables.crowding = "sum(X) / 100"
    stocks.X = { over = "site", initial = 3 }
    stocks.q = { stay = "exponential(1 + sin(t) / 2)", servers = 3 }
    flows.birth = { over = "site", to = "X", rate = "1 + sin(t)" }
    flows.death = { over = "site", from = "X", rate = "X * crowding" }
    flows.come = { to = "q", rate = "3 * crowding" }
    events.tide = { when = "cos(t) > crowding", move = { from = "q", count = 1 } }
    outputs.area = "total(crowding)"
"""
