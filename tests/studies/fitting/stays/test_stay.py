import numpy as np
import pandas as pd
import pytest
from scipy import stats
from theory import LIGHT_TAILS, assert_law, law_of, law_with_moments, share

import hybrid
from hybrid import DataError, fit_stay
from hybrid.model.distributions.stay_law import mean_of
from hybrid.model.flattening.flatten import flatten
from hybrid.studies.fitting.stays.fit_stay import _estimates

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 3000
SAMPLES = {
    "exponential": lambda rng: rng.exponential(3, N),
    "gamma": lambda rng: rng.gamma(2.5, 2, N),
    "shifted_gamma": lambda rng: 10 + rng.gamma(1.5, 2, N),
    "lognormal": lambda rng: rng.lognormal(1, 0.8, N),
    "weibull": lambda rng: 5 * rng.weibull(2.5, N),
    "uniform": lambda rng: rng.uniform(2, 5, N),
    "triangular": lambda rng: rng.triangular(1, 2, 7, N),
    "phase_type": lambda rng: np.where(rng.random(N) < 0.4, rng.gamma(9, 0.2, N), rng.gamma(20, 0.5, N)),
    "empirical": lambda rng: rng.choice([15, 30, 60], N),
}
KURTOSES = {
    "exponential": 9,
    "gamma": 3 + 6 / 2.5,
    "shifted_gamma": 3 + 6 / 1.5,
    "lognormal": law_of(stats.lognorm(0.8)).kurtosis,
}


def mean_in_a_model(expression):
    model = hybrid.Model()
    model.stock("ward", stay=expression)
    return mean_of(flatten(model).stocks["ward"].station.stay)


@pytest.mark.parametrize("law", SAMPLES)
def test_the_true_law_ranks_first_and_every_candidate_is_a_stay(law):
    stays = SAMPLES[law](np.random.default_rng(1))
    fit = fit_stay(stays)
    assert fit.ranking.index[0] == law
    assert fit.ranking["bic"].is_monotonic_increasing
    assert fit.info["warnings"] == []
    assert_law(stays, fit.ranking["mean"].iloc[0], fit.ranking["sd"].iloc[0], KURTOSES.get(law, LIGHT_TAILS))
    assert fit.best == fit.ranking["expression"].iloc[0]
    for _, row in fit.ranking.iterrows():
        assert mean_in_a_model(row["expression"]) == pytest.approx(row["mean"], rel=1e-3)
    for name in ("phase_type", "empirical"):
        assert fit.ranking.loc[name, "mean"] == pytest.approx(stays.mean())


@pytest.mark.parametrize("engine", ["des", "pos", "ssa"])
def test_the_engines_follow_the_fitted_phase_type_and_empirical_laws(engine, two_kinds):
    model = hybrid.Model()
    for law in ("phase_type", "empirical"):
        model.stock(law, 100, stay=two_kinds.ranking.loc[law, "expression"])
    until = two_kinds._curves.index[100]
    left = hybrid.run(model, engine=engine, until=until, dt=0.05, replications=30, seed=1, workers=1).outcomes
    for law in ("phase_type", "empirical"):
        assert_law(left[law], *law_of(stats.binom(100, 1 - two_kinds._curves[law].iloc[100])))


@pytest.fixture(scope="module")
def two_kinds():
    return fit_stay(SAMPLES["phase_type"](np.random.default_rng(1)))


def test_whole_days_with_zeros_give_the_law_before_rounding():
    fit = fit_stay(np.round(np.random.default_rng(2).gamma(2.5, 1, 20_000)))
    assert fit.ranking.index[0] == "gamma"
    # The rounded stays themselves have an sd of 1.61.
    assert fit.ranking["sd"].iloc[0] == pytest.approx(2.5**0.5, abs=0.04)
    assert fit.ranking["sd"].iloc[0] < fit.estimates.loc["sd", "value"] - 0.015


def test_stays_of_no_time_are_a_kind_of_their_own():
    rng = np.random.default_rng(3)
    stays = np.append(np.zeros(200), rng.lognormal(1, 0.7, 800))
    fit = fit_stay(stays)
    assert fit.best.startswith("mixture(0.2, 0, 0.8, lognormal(")
    _, *spread = law_with_moments(*(0.8 * stats.lognorm(0.7, scale=np.e).moment(k) for k in (1, 2, 3, 4)))
    assert_law(stays, mean_in_a_model(fit.best), *spread)


def test_equal_stays_are_a_fixed_time():
    assert fit_stay([2.5] * 10).best == "2.5"


def test_the_intervals_cover_the_mean_and_sd_of_skewed_stays():
    rng = np.random.default_rng(4)
    tables = pd.concat(_estimates(rng.gamma(2, 3, 100)) for _ in range(150))
    for name, truth in (("mean", 6), ("sd", 18**0.5)):
        rows = tables.loc[name]
        assert_law((rows["ci_low"] < truth) & (truth < rows["ci_high"]), *share(0.95))
        with pytest.raises(AssertionError):
            assert_law((rows["value"] - truth).abs() < (rows["ci_high"] - rows["ci_low"]) / 4, *share(0.95))


HOURS = [1.5, 26, 3, 0.25, 8, 12]


@pytest.mark.parametrize(
    "text",
    [
        "Stay\n" + "\n".join(map(str, HOURS)),
        "\n".join(map(str, HOURS)),
        "Stays on the ward\n\nDauer\n" + "\n".join(map(str, HOURS)).replace(".", ","),
        ",name,stay\n" + "\n".join(f"{row},a,{hours}" for row, hours in enumerate(HOURS)),
        "stay\n1:30\n1 day 02:00:00\n3:00\n15 min\n8h\n12:00",
        "kind,stay\n" + "".join(f"knee,{hours}\n" for hours in HOURS[:-1]) + "Total hip replacement,12",
    ],
)
def test_the_one_column_of_durations_is_found(tmp_path, text):
    (path := tmp_path / "stays.csv").write_text(text)
    fit = fit_stay(path)
    assert (fit.info["stays"], fit.estimates.loc["mean", "value"]) == (6, pytest.approx(np.mean(HOURS)))


def test_stays_between_two_columns():
    came = pd.Series(pd.date_range("2024-03-04 22:00", periods=7, freq="D"))
    went = came + pd.to_timedelta([*HOURS, None], unit="h")
    # Only the last dates of leaving show that the day comes first.
    log = pd.DataFrame({"in": came, "out": went}).apply(lambda times: times + pd.Timedelta(days=3))
    log = log.apply(lambda times: times.dt.strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(DataError, match=r"row 6.*skip_missing"):
        fit_stay(log, entered="in", left="out")
    fit = fit_stay(log, entered="in", left="out", unit="minutes", skip_missing=True)
    assert fit.estimates.loc["mean", "value"] == pytest.approx(60 * np.mean(HOURS))
    assert "left out row 6" in fit.info["warnings"][0]


def test_a_total_without_a_label_is_not_a_stay():
    stays = list(range(1, 21))
    fit = fit_stay([*stays, sum(stays)])
    assert fit.info["stays"] == 20
    assert "total" in fit.info["warnings"][0]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([1, 2, -3, 4, 5], {}, "row 2.*negative"),
        ([1, 2, np.nan, 4, 5, 6], {}, "row 2.*skip_missing"),
        ([1, 2], {}, "too few"),
        ([], {}, "no stays"),
        (7, {}, "not a table"),
        ({"id": [1], "stay": [2]}, {}, "Name one as `column`"),
        ({"in": ["2024-03-04"]}, {}, "`entered` and `left`"),
        ({"a": [3], "b": [2]}, {"entered": "a", "left": "b"}, "is before 'a'"),
        ({"a": [3]}, {"entered": "a"}, "in part"),
    ],
)
def test_bad_input(source, options, message):
    with pytest.raises(DataError, match=message):
        fit_stay(source, **options)
