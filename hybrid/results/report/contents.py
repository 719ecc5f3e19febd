"""What the report shows beside the summary, for each kind of study: plots, a diagram and a command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hybrid.results.data.comparison import ComparisonData
from hybrid.results.data.fits import FitData
from hybrid.results.data.run import RunData
from hybrid.results.data.sensitivity import SensitivityData
from hybrid.results.data.study import StudyData
from hybrid.results.data.sweep import SweepData
from hybrid.results.plots import fits, runs, sweeps
from hybrid.results.plots.panel import Panel
from hybrid.results.report import recipe
from hybrid.results.report.diagram import Diagram, diagram_of
from hybrid.results.summaries.summary import leading_outcomes, shown_outcomes
from hybrid.results.summaries.sweeps import swept_outcomes

_MOST_PANELS = 8
_MOST_COMPARED = 6
_SAMPLES = recipe.Recipe(
    "hybrid.compare_samples(a, b, tolerance={tolerance!r})", "In Python, on the same samples:"
)


class Gallery(NamedTuple):
    heading: str
    panels: list[Panel]
    remark: str = ""


@dataclass(frozen=True)
class Contents:
    galleries: list[Gallery]
    diagram: Diagram | None
    recipe: recipe.Recipe
    computed_by: str


def run_contents(result: RunData, outcomes: Sequence[str] | None = None) -> Contents:
    frame, info = result.outcomes, result.info
    known = list(frame.columns)
    varying = [name for name in leading_outcomes(info, known) if frame[name].max() > frame[name].min()]
    names = (
        shown_outcomes(outcomes, known, info["outputs"] or varying)[:_MOST_PANELS] if len(frame) > 1 else []
    )
    distributions = Gallery(
        "Distributions", runs.outcome_panels(result, names), _selection(names, known, "outcomes")
    )
    return _with_model(result, "run", [], [distributions, _over_time({info["engine"]: result})])


def comparison_contents(comparison: ComparisonData) -> Contents:
    info, results = comparison.info, comparison.results
    names = runs.most_different(comparison, _MOST_COMPARED)
    remark = _selection(names, info["outcomes"], "outcomes").replace(
        " are drawn", " are drawn: those that differ most"
    )
    galleries = [
        Gallery("Distributions", runs.compared_panels(comparison, names), remark),
        _over_time(results),
    ]
    if not results:
        steps = _SAMPLES._replace(command=_SAMPLES.command.format(**info))
        return Contents(galleries, None, steps, info["version"])
    document = comparison._document or {}
    drawn = results.get("hybrid") or results[info["judged"][-1]]
    words = recipe.comparison_words(info)
    steps = recipe.recipe_of("compare", words, info, document)
    if info["ended"] == "minutes":
        steps = steps._replace(
            remark=f"The clock ended this comparison, so a repeat may run more or less. {steps.remark}"
        )
    return Contents(galleries, diagram_of(document, drawn.info), steps, info["version"])


def sweep_contents(sweep: SweepData, outcomes: Sequence[str] | None) -> Contents:
    known = swept_outcomes(sweep, outcomes)
    names = known[:_MOST_PANELS]
    gallery = Gallery("Means", sweeps.sweep_panels(sweep, names), _selection(names, known, "outcomes"))
    return _with_model(sweep, "sweep", recipe.point_words(sweep.points), [gallery])


def sensitivity_contents(study: SensitivityData) -> Contents:
    words = [
        *recipe.pairs("vary", study.info["ranges"], ":"),
        *recipe.option("outcome", study.info["outcome"]),
    ]
    return _with_model(study, "sensitivity", words, [Gallery("Indices", [sweeps.indices_panel(study)])])


def fit_contents(fit: FitData, kind: str) -> Contents:
    galleries = [Gallery("The fit", fits.fit_panels(fit))]
    return Contents(galleries, None, recipe.fit_recipe(kind, fit.info), fit.info["version"])


def _with_model(study: StudyData, verb: str, words: list[str], galleries: list[Gallery]) -> Contents:
    """The galleries, with the model's diagram and the command `hybrid VERB ...` that repeats the study."""
    info, document = study.info, study._document
    steps = recipe.recipe_of(verb, [*words, *recipe.size_words(info)], info, document)
    return Contents(galleries, diagram_of(document or {}, info), steps, info["version"])


def _selection(shown: Sequence[str], known: Sequence[str], what: str) -> str:
    return f"{len(shown)} of the {len(known):,} {what} are drawn." if len(shown) < len(known) else ""


def _over_time(results: Mapping[str, RunData]) -> Gallery:
    recorded = runs.recorded_names(next(iter(results.values()))) if results else []
    names = recorded[:_MOST_PANELS]
    panels = [runs.band_panel(name, results) for name in names]
    return Gallery("Over time", panels, _selection(names, recorded, "stocks and variables"))
