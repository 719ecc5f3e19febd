import runpy
from functools import cache
from pathlib import Path

import pytest
from scenarios.figures import FIGURES
from theory import assert_law

import hybrid

FILES = {path.stem: path for path in (Path(__file__).parents[2] / "scenarios").iterdir() if path.is_file()}
REPLICATIONS = 1000
# These run individuals or Python code, and are slower.
FEWER = {
    "boarding_school": 60,
    "emergency": 30,
    "outbreak_ward": 60,
    "switching_outbreak": 200,
    "tagged_packets": 100,
}


@cache
def figures_of(name):
    return FIGURES[name]()


def run(name, **settings):
    path = FILES[name]
    model = hybrid.load(path) if path.suffix == ".toml" else runpy.run_path(str(path))["model"]
    return hybrid.run(model, replications=FEWER.get(name, REPLICATIONS), seed=1, workers=1, **settings)


def assert_figures(name, outcomes):
    assert figures_of(name)
    for key, law in figures_of(name).items():
        values = outcomes[key] if isinstance(key, str) else outcomes.query(key[1])[key[0]]
        assert len(values) > len(outcomes) / 3, f"too few runs are left to judge {key}"
        # No more than dt = "auto" promises: 2% of the mean, within 0.2 sd, or 1e-4 if nothing is random.
        bias = min(0.02, 0.2 * law.sd / law.mean) or 1e-4
        assert_law(values, *law, bias=bias)


def test_every_scenario_has_a_figure_and_every_figure_its_scenario():
    assert FIGURES.keys() == FILES.keys()


@pytest.mark.parametrize("name", sorted(FILES))
def test_a_scenario_runs_as_it_stands_and_meets_its_figures(name):
    result = run(name)
    assert result.info["warnings"] == []
    assert_figures(name, result.outcomes)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("age_groups", {"parameters": {"risk": 0.0401}, "dt": 0.25}),
        ("jockeying", {"parameters": {"eagerness": 0}, "dt": 0.1}),
        ("volterra", {"scheme": "euler", "dt": 0.5}),
        ("volterra_mixed", {"scheme": "euler", "dt": 0.5}),
    ],
)
def test_the_figures_reject_a_wrong_variant(name, settings):
    outcomes = run(name, **settings).outcomes
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_figures(name, outcomes)
