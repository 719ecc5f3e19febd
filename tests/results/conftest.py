import pytest

import hybrid

NAMES = ["<script>alert(1)</script>", "$x^$", "[bold]b", "=1+1", "_under"]


@pytest.fixture(scope="session")
def awkward_names():
    return NAMES


@pytest.fixture(scope="session")
def awkward_model():
    """Names that a page, a plot, a terminal or a spreadsheet would act on."""
    script, dollars, bold, formula, under = NAMES
    model = hybrid.Model(script, time_unit=dollars)
    model.parameter(under, 1)
    model.stock(dollars, 5)
    model.stock(bold, stay=0.5)
    model.flow(script, dollars, bold, rate=f"`{under}` * `{dollars}`")
    model.output(formula, f"`{dollars}`")
    model.defaults(until=1, dt=0.1, seed=1, workers=1, replications=40, individual=[bold])
    return model


@pytest.fixture(scope="session")
def awkward_comparison(awkward_model):
    return hybrid.compare(awkward_model, outcomes=[NAMES[3]])
