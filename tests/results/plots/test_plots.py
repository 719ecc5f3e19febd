import html
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.patches import StepPatch
from matplotlib.text import Text

import hybrid
from hybrid.results.plots.distribution import bin_edges, cdf_panel, pdf_panel
from hybrid.results.plots.panel import svg_of
from hybrid.results.plots.runs import band_panel


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def words_of(figure):
    """Measuring a text parses any mathematics in it, as drawing would."""
    texts = [text for text in figure.findobj(Text) if text.get_text()]
    for text in texts:
        if "$x" in text.get_text():
            text.get_window_extent()
    return {text.get_text() for text in texts}


def test_a_comparison_lays_two_densities_over_each_other_in_different_dashes():
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=500), np.where(np.arange(400) < 100, np.nan, rng.normal(size=400))
    figure = hybrid.compare_samples(a, b).plot()
    outlines = [
        patch for patch in figure.axes[0].patches if isinstance(patch, StepPatch) and not patch.get_fill()
    ]
    areas = [patch.get_data().values @ np.diff(patch.get_data().edges) for patch in outlines]
    assert areas == pytest.approx([1, 0.75])
    assert outlines[0].get_linestyle() != outlines[1].get_linestyle()
    assert "b (25% have no value)" in words_of(figure)


def test_a_run_draws_its_own_bands_and_names_as_typed(awkward_comparison, awkward_names):
    result, dollars = awkward_comparison.results["des"], awkward_names[1]
    figure = result.plot()
    assert list(figure.axes[0].lines[0].get_ydata()) == list(result.bands[dollars]["mean"])
    assert {*awkward_names[1:4], f"time ({dollars})"} <= words_of(figure)
    figure.savefig(io.BytesIO(), dpi=20)
    with pytest.raises(hybrid.ModelError, match="Did you mean"):
        result.plot("=1+2")


def test_a_picture_in_the_page_holds_names_as_text(awkward_comparison, awkward_names):
    labelled = dict(zip(awkward_names[::4], awkward_comparison.results.values(), strict=True))
    picture = svg_of(band_panel(awkward_names[1], labelled)).decode()
    assert all(html.escape(awkward_names[index]) in picture for index in (0, 1, 4))


def test_sweeps_are_drawn_as_lines_or_as_a_map():
    model = hybrid.Model()
    for name in ("$x^$", "b"):
        model.parameter(name, 1)
    model.output("y", "`$x^$` * b")
    model.defaults(until=0, engine="css", dt=1)
    lines = hybrid.sweep(model, {"$x^$": [1, 2], "b": [3, 1, 2]}).plot()
    assert [line.get_xydata().tolist() for line in lines.axes[0].lines] == [
        [[1, 1], [2, 2], [3, 3]],
        [[1, 2], [2, 4], [3, 6]],
    ]
    assert "$x^$ = 2" in words_of(lines)
    mapped = hybrid.sweep(model, {"$x^$": range(10), "b": range(9)}).plot()
    assert (mapped.axes[0].collections[0].get_array() == np.outer(range(9), range(10))).all()
    study = hybrid.sensitivity(model, {"$x^$": (0, 1), "b": (1, 1.1)}, "y", replications=64)
    figure = study.plot()
    assert figure.axes[0].patches[0].get_width() == study.indices.loc["$x^$", "first"]
    assert "$x^$" in words_of(figure)


def test_fits_draw_what_was_observed_beside_what_was_fitted():
    rng = np.random.default_rng(2)
    log = pd.DataFrame({"came": pd.Timestamp("2024-03-04") + pd.to_timedelta(rng.uniform(0, 72, 90), "h")})
    arrivals = hybrid.fit_arrivals(log, "came", bins=3)
    assert list(arrivals.plot().axes[0].patches[1].get_data().values) == list(arrivals.rates["rate"])
    stay = hybrid.fit_stay(rng.gamma(4, 1, 80))
    assert {"observed", stay.ranking.index[0]} <= words_of(stay.plot())


@pytest.mark.parametrize(
    "values", [[np.nan], [1e308, -1e308, np.inf], [200, 200 + 1e-13], [0.0, 5e-324], [2.0**60] * 2]
)
@pytest.mark.filterwarnings("error")
def test_odd_samples_can_be_drawn(values):
    axes = pyplot.figure().add_subplot()
    for panel in (pdf_panel, cdf_panel):
        panel("x", {"a": np.array(values)}).draw(axes)
        assert np.isfinite([*axes.get_xlim(), *axes.get_ylim()]).all()


@given(st.lists(st.integers(-300, 300), min_size=2, max_size=20, unique=True), st.integers(1, 5))
def test_each_bin_of_counts_holds_as_many_whole_numbers(counts, unit):
    values = np.array(counts, float) * unit
    edges = bin_edges(values, 100)
    assert edges[0] < values.min() <= values.max() < edges[-1]
    assert set(np.diff(edges) % unit) == {0}
    assert not np.isin(values, edges).any()
