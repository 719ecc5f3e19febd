"""A user's program, written against hybrid 0.1.0. Never change it: every later version must run it as it is.

It reads clinic.toml from the working folder, and writes its studies there, under `stored`.
"""

import numpy as np
import pandas as pd
import simpy

import hybrid

SETTINGS = {"seed": 1, "workers": 1}
studies = {}

# A model file, on each engine.
clinic = hybrid.load("clinic.toml")
on_engine = {
    engine: hybrid.run(clinic, engine=engine, replications=200, **SETTINGS)
    for engine in ("des", "pos", "ssa", "hybrid")
}
deterministic = hybrid.run(clinic, engine="css", **SETTINGS)
studies["run"] = hybrid.run(clinic, replications=20, keep=2, out="stored/run", **SETTINGS)

# A model that is built in Python, and the studies.
decay = hybrid.Model("decay", time_unit="day")
decay.parameter("k", 0.1)
decay.parameter("unused", 1)
decay.stock("atoms", 100)
decay.flow("loss", "atoms", None, rate="k * atoms")
decay.output("left", "atoms")
decay.defaults(until=10, every=5)
decay.save("decay.toml")
reloaded = hybrid.run(hybrid.load("decay.toml"), parameters={"k": 0.2}, replications=500, **SETTINGS)

SMALL = {"dt": 0.25, **SETTINGS}
studies["sweep"] = hybrid.sweep(decay, {"k": [0.1, 0.2]}, replications=50, out="stored/sweep", **SMALL)
studies["sensitivity"] = hybrid.sensitivity(
    decay, {"k": (0.05, 0.3), "unused": (0, 1)}, "left", replications=128, **SMALL
)
studies["comparison"] = hybrid.compare(
    decay, engines=("ssa", "pos"), tolerance=0.3, replications=400, keep=1, **SMALL
)
unlike = hybrid.compare_samples(np.arange(500), np.arange(500) + 250)

# The fitters, on data without noise.
days = np.arange(1.0, 9)
observed = pd.DataFrame({"day": days, "counted": np.round(100 * np.exp(-0.3 * days), 1)})
studies["calibration"] = hybrid.calibrate(
    decay, observed, fit={"k": (0.01, 1)}, observe={"atoms": "counted"}, time="day"
)
studies["stay"] = hybrid.fit_stay(-3 * np.log((np.arange(200) + 0.5) / 200))
log = pd.DataFrame({"came": pd.date_range("2024-03-04 00:15", periods=7 * 48, freq="30min")})
studies["arrivals"] = hybrid.fit_arrivals(log, "came", bins=4)

# SimPy code in a model.
desk = hybrid.Model("desk")
desk.stock("queue", 3)
desk.stock("done")


@desk.setup
def open_desk(sim):
    sim.state.clerk = simpy.Resource(sim.env, 1)


@desk.process("queue")
def customer(sim, entity):
    with sim.state.clerk.request() as turn:
        yield turn
        sim.tally("wait", sim.now - entity.entered)
        yield sim.env.timeout(2)
    return "done" if sim.now < 5 else hybrid.OUT


studies["process"] = hybrid.run(desk, until=8, dt=1, every=4, replications=2, **SETTINGS)

# A model in SimPy code.
depot = hybrid.Model("depot")
depot.parameter("price", 1)
depot.stock("shelf")
depot.stock("road", stay=2, then="shelf")
env = simpy.Environment()
sim = hybrid.Simulation(depot, env=env, dt=0.5, seed=1)
seen = {}


def driver():
    sim.put("road", 5)
    yield sim.when("shelf >= 5")
    seen["delivered"], seen["taken"] = sim.now, sim.take("shelf", 9)
    sim.set("price", 3)
    seen["bound for"] = yield sim.visit("road")
    sim.tally("back", sim.now)


env.process(driver())
env.run(until=6)
simulated = sim.result()

try:
    hybrid.run(decay, parameters={"kk": 1})
except hybrid.ModelError as error:
    refusal = error

for name, study in studies.items():
    if name not in ("run", "sweep"):
        study.save(f"stored/{name}")
read_again = {name: hybrid.read(f"stored/{name}") for name in studies}
studies["run"].report("clinic.html")
