"""The public names. A release cannot take one back, so each addition is made here on purpose."""

import argparse
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hybrid
from hybrid.cli.parser import build_parser
from hybrid.model.declared.sections import SECTIONS
from hybrid.model.declared.settings import SETTING_NAMES
from hybrid.model.distributions import laws
from hybrid.model.expressions.functions import SPELLINGS
from hybrid.model.flattening.expander import STATISTICS
from hybrid.model.flattening.members import MEMBERS

DOCS = Path(__file__).parents[1] / "docs"
READING = "sheet=None, decimal=None"

SIGNATURES = {
    "load": "(path, stochastic=False)",
    "read": "(folder)",
    "run": "(model, **settings)",
    "compare": "(model, engines=None, outcomes=None, tolerance=0.05, *, budget=None, minutes=None, "
    "**settings)",
    "compare_samples": "(a, b, tolerance=0.05)",
    "sweep": "(model, points, **settings)",
    "sensitivity": "(model, ranges, outcome, **settings)",
    "fit_arrivals": "(source, time, period='day', bins=24, unit='hour', date_format=None, *, start=None, "
    f"until=None, skip_empty_days=False, skip_missing=False, {READING})",
    "fit_stay": "(source, column=None, *, entered=None, left=None, unit=None, skip_missing=False, "
    f"date_format=None, {READING})",
    "calibrate": "(model, data, fit, observe=None, time=None, loss='squares', *, date_format=None, "
    f"{READING}, **settings)",
    "Model": "(name='model', time_unit=None, description='')",
    "Simulation": "(model, env=None, **settings)",
}

STUDY = "info report(path) save(folder)"
MEMBERS_OF = {
    "Model": "name time_unit description parameter(name,value=None,**keys) variable(name,value=None,**keys) "
    "output(name,value=None,**keys) stock(name,initial=None,**keys) table(name,x=None,y=None,**keys) "
    "flow(name,from_=None,to=None,rate=None,**keys) event(name,**keys) dimension(name,labels) "
    "defaults(**settings) setup(function) process(stock) save(path)",
    "Simulation": "env now rng state set(name,value) put(stock,n=1) take(stock,n=1) when(condition) "
    "visit(stock) tally(name,value) result()",
    "Entity": "id stock entered",
    "Result": f"{STUDY} outcomes bands paths entities channels switches summary() correlations() "
    "plot(names=None)",
    "Comparison": f"{STUDY} verdict table results plot(outcomes=None)",
    "Sweep": f"{STUDY} outcomes points summary() differences() plot(outcomes=None)",
    "Sensitivity": f"{STUDY} indices outcomes noise plot()",
    "ArrivalsFit": f"{STUDY} rates table poisson is_poisson plot()",
    "StayFit": f"{STUDY} ranking best estimates plot()",
    "Calibration": f"{STUDY} estimates parameters fitted plot()",
}

ARRAY = "over file column sheet decimal"
KEYS = {
    "dimensions": "labels",
    "parameters": f"value {ARRAY}",
    "variables": f"value {ARRAY}",
    "outputs": f"value {ARRAY}",
    "tables": "x y interpolate period file sheet decimal date_format",
    "stocks": f"initial {ARRAY} continuous nonnegative stay servers then capacity overflow patience abandon "
    "individual_below lumped_above",
    "flows": f"from to rate {ARRAY} stochastic mirror",
    "events": "at every when once delay frozen set move",
}
WORDS = (
    "min max abs sqrt exp log ln log10 floor ceil round if_else "
    "exponential gamma erlang lognormal normal uniform triangular weibull poisson binomial hypergeometric "
    "peak trough average total first_time "
    "waiting busy entered served abandoned turned_away mean wait time utilization"
)
SETTINGS = (
    "engine individual start until stop warmup dt scheme ticks_only_at replications seed first every keep "
    "parameters workers executor scheduler precision antithetic out"
)

CHECKED = "json stochastic engine individual set start until stop warmup dt scheme"
REPLICATED = f"{CHECKED} ticks-only-at replications seed first workers scheduler out report plot csv"
PRECISE = "precision antithetic no-antithetic table"
FITTED = "json date-format sheet decimal out report plot csv table"
OPTIONS = {
    "": "version",
    "run": f"{REPLICATED} {PRECISE} every keep outcomes",
    "compare": f"{REPLICATED} every keep engines outcomes tolerance budget minutes",
    "check": f"{CHECKED} every",
    "examples": "json force",
    "sweep": f"{REPLICATED} {PRECISE} vary point outcomes",
    "sensitivity": f"{REPLICATED} table vary outcome",
    "fit": "",
    "fit arrivals": f"{FITTED} time period bins start until skip-empty-days unit skip-missing",
    "fit stay": f"{FITTED} column entered left unit skip-missing",
    "calibrate": f"{FITTED} fit observe time loss set start dt scheme",
    "convert": "json stochastic force",
    "report": "json outcomes report plot csv table",
}


def spelled(function):
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    return str(inspect.Signature(bare))


@pytest.fixture(scope="module")
def public_objects():
    model = hybrid.Model()
    model.parameter("k", 1)
    model.stock("x", 50)
    model.flow("decay", "x", rate="k * x")
    settings = {"until": 1, "dt": 0.25, "seed": 1, "workers": 1, "replications": 64}
    random = np.random.default_rng(1)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(random.uniform(0, 72, 90)), unit="h")
    series = pd.DataFrame({"time": [0, 1, 2, 3], "x": [50, 19, 6, 3]})
    entities, ward = [], hybrid.Model()
    ward.stock("ward", 1)

    @ward.process("ward")
    def patient(sim, entity):
        entities.append(entity)
        yield sim.env.timeout(1)

    simulation = hybrid.Simulation(ward, engine="des")
    simulation.env.run(until=0.5)
    objects = [
        model,
        simulation,
        *entities,
        hybrid.run(model, **settings),
        hybrid.compare_samples([1, 2, 3], [1, 2, 3]),
        hybrid.sweep(model, {"k": [0.5, 1]}, **settings),
        hybrid.sensitivity(model, {"k": (0.5, 1)}, "x", **settings),
        hybrid.fit_arrivals(pd.DataFrame({"time": times}), "time", bins=2),
        hybrid.fit_stay(random.exponential(1, 40)),
        hybrid.calibrate(model, series, {"k": (0.5, 2)}, {"x": "x"}, "time", dt=0.25),
    ]
    return {type(thing).__name__: thing for thing in objects}


def test_the_module():
    others = ["OUT", "Result", "HybridError", "ModelError", "DataError", "RunError", "__version__"]
    assert dir(hybrid) == sorted([*SIGNATURES, *others])
    assert {name: spelled(getattr(hybrid, name)) for name in SIGNATURES} == SIGNATURES
    assert set(hybrid.HybridError.__subclasses__()) >= {hybrid.ModelError, hybrid.DataError, hybrid.RunError}
    assert Path(hybrid.__file__).with_name("py.typed").exists()


@pytest.mark.parametrize("kind", MEMBERS_OF)
def test_members(public_objects, kind):
    members = {
        name: getattr(public_objects[kind], name) for name in dir(public_objects[kind]) if name[0] != "_"
    }
    found = {
        name + (spelled(member).replace(" ", "") if inspect.ismethod(member) else "")
        for name, member in members.items()
    }
    assert found == set(MEMBERS_OF[kind].split())


def test_the_model_file():
    assert {name: set(section.keys) for name, section in SECTIONS.items()} == {
        name: set(keys.split()) for name, keys in KEYS.items()
    }
    assert set(SETTING_NAMES) == set(SETTINGS.split())
    angles = [f"{a}{name}{h}" for a in ("", "a", "arc") for name in ("sin", "cos", "tan") for h in ("", "h")]
    assert {*SPELLINGS, *laws.LAWS, *STATISTICS, *MEMBERS} == {*WORDS.split(), *angles}


def options_of(parser, command=""):
    flags = {flag.lstrip("-") for action in parser._actions for flag in action.option_strings}
    found = {command: flags - {"h", "help"}}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                found |= options_of(below, f"{command} {name}".strip())
    return found


def test_the_command():
    assert options_of(build_parser()) == {command: set(flags.split()) for command, flags in OPTIONS.items()}


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", " ".join([*hybrid.__all__, SETTINGS, *MEMBERS_OF.values()])),
        ("model-file.md", " ".join([*KEYS, *KEYS.values(), WORDS])),
    ],
    ids=["api", "model file"],
)
def test_the_manual_names_them_all(page, names):
    words = set(re.findall(r"\w+", (DOCS / page).read_text(encoding="utf-8")))
    assert {name.partition("(")[0] for name in names.split()} - words == set()


def test_the_manual_names_no_member_or_option_that_does_not_exist():
    text = "\n".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    members = {name.partition("(")[0] for name in " ".join(MEMBERS_OF.values()).split()}
    endings = {"py", "png", "svg", "pdf", "csv", "xls", "xlsx", "ods", "stmx"}
    assert set(re.findall(r"`(?:Result)?\.(\w+)[`(]", text)) - members - endings - set(WORDS.split()) == set()
    assert set(re.findall(r"`--([\w-]+)", text)) <= {"help", *" ".join(OPTIONS.values()).split()}
