import math

import numpy as np
import pandas as pd
import pytest
from theory import STANDARD_ERRORS, assert_law, share

import hybrid
from hybrid import DataError, fit_arrivals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RATES = np.array([0.5, 4, 9, 2])  # an hour, in four bins of six hours
MONDAY = pd.Timestamp("2024-03-04")


def poisson_hours(rng, days=14, scale=1):
    counts = rng.poisson(6 * RATES * np.ones((days, 1)) * scale).ravel()
    return np.sort(6 * (np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())))


def log_of(hours, rounded="s"):
    return pd.DataFrame({"came": (MONDAY + pd.to_timedelta(hours, unit="h")).floor(rounded)})


def test_a_rate_is_the_mean_count_over_the_length_of_its_bin(tmp_path):
    rows = ["13.03.2024;08:00", "13.03.2024;11:59", "13.03.2024;12:00", "14.03.2024;09:30"]
    (path := tmp_path / "log.csv").write_text("Day;Time\n" + "\n".join(rows))
    fit = fit_arrivals(path, ["day", "time"], bins=2, unit="day")
    assert fit.table == {"x": [0, 0.5], "y": [3, 1], "period": 1}
    assert fit.is_poisson is None
    hybrid.Model().table("arrivals", **fit.table)


def test_intervals_cover_and_the_tests_keep_their_level():
    rng = np.random.default_rng(1)
    fits = [fit_arrivals({"t": np.floor(poisson_hours(rng) * 60) / 60}, "t", bins=4) for _ in range(80)]
    rates = pd.concat(fit.rates.assign(truth=RATES) for fit in fits)
    assert_law(rates["truth"].between(rates["ci_low"], rates["ci_high"]), *share(0.955))
    assert_law(rates.loc[2, "rate"], 9, math.sqrt(9 / 84))
    for _, p_values in pd.concat(fit.poisson["p_value"] for fit in fits).groupby("test"):
        assert_law(p_values, 0.5, math.sqrt(1 / 12), kurtosis=1.8)
    assert np.mean([not fit.is_poisson for fit in fits]) < 0.05 + STANDARD_ERRORS * math.sqrt(0.05 / 80)


def test_times_rounded_to_five_minutes_still_pass():
    assert fit_arrivals(log_of(poisson_hours(np.random.default_rng(2), 60), "5min"), "came").is_poisson


def test_each_test_rejects_its_own_fault():
    rng = np.random.default_rng(3)
    regular = np.cumsum(rng.gamma(3, 0.1, 2000))
    gaps = rng.exponential(0.3, (200, 10))
    in_runs = np.cumsum(np.sort(gaps, axis=1))
    busy_days = poisson_hours(rng, 30, rng.gamma(16, 1 / 16, (30, 1)))
    for hours, bins, test in (
        (regular, 1, "spacing"),
        (in_runs, 1, "independence"),
        (busy_days, 4, "dispersion"),
    ):
        fit = fit_arrivals(log_of(hours), "came", bins=bins)
        assert fit.is_poisson is False
        assert fit.poisson.loc[test, "p_value"] < 1e-4
        assert test in str(fit)


def test_intervals_widen_when_days_differ():
    rng = np.random.default_rng(4)
    logs = (poisson_hours(rng, 30, rng.gamma(9, 1 / 9, (30, 4))) for _ in range(40))
    rates = pd.concat(fit_arrivals({"t": log}, "t", bins=4).rates.assign(truth=RATES) for log in logs)
    covered = rates["truth"].between(rates["ci_low"], rates["ci_high"])
    assert_law(covered, *share(0.95))
    as_poisson = (rates["rate"] - rates["truth"]).abs() < 1.96 * np.sqrt(rates["truth"] / 180)
    with pytest.raises(AssertionError):
        assert_law(as_poisson, *share(0.95))


def test_a_week_starts_on_monday_and_counts_each_weekday_as_often_as_it_came():
    hours = 48 + np.arange(0, 10 * 24, 6.0)
    fit = fit_arrivals(log_of(hours), "came", period="week", bins=7)
    assert fit.rates["exposure"].tolist() == [24, 24, 48, 48, 48, 24, 24]
    assert fit.rates["rate"].tolist() == pytest.approx([1 / 6] * 7)


def test_the_last_of_listed_bins_runs_on_past_midnight():
    fit = fit_arrivals(log_of(np.arange(0.5, 72)), "came", bins=["08:00", "8 PM"])
    assert fit.rates[["start", "rate", "count"]].to_numpy().tolist() == [[8, 1, 36], [20, 1, 36]]


def test_a_log_that_begins_in_the_evening_does_not_lower_the_rates():
    hours = poisson_hours(np.random.default_rng(5), 5)
    with pytest.warns(UserWarning, match="seems to begin at 2024-03-04"):
        fit = fit_arrivals(log_of(hours[hours > 18]), "came", bins=4)
    assert fit.rates["exposure"].tolist()[:3] == [24, 24, 24]
    stated = fit_arrivals(log_of(hours), "came", bins=4, start="2024-03-04 18:00", until="2024-03-08")
    assert stated.rates["exposure"].tolist() == [18, 18, 18, 24]
    assert f"left out {np.sum((hours < 18) | (hours >= 96))} arrivals" in stated.info["warnings"][0]


def test_empty_days_count_until_the_user_says_otherwise():
    hours = poisson_hours(np.random.default_rng(6))
    log = log_of(hours[hours // 24 != 5])
    counted, skipped = (fit_arrivals(log, "came", bins=4, skip_empty_days=skip) for skip in (False, True))
    assert any(
        "2024-03-09" in warning and "skip_empty_days" in warning for warning in counted.info["warnings"]
    )
    assert skipped.rates["rate"].tolist() == pytest.approx(counted.rates["rate"] * 14 / 13)
    assert skipped._counts["observed"].sum() == pytest.approx(skipped._counts["expected"].sum())


def test_a_missing_time_is_refused_or_told():
    log = pd.DataFrame({"id": [1, 2, 3], "came": ["2024-03-04 08:00", None, "2024-03-04 09:00"]})
    with pytest.raises(DataError, match=r"row 1.*skip_missing"):
        fit_arrivals(log, "came")
    assert "left out row 1" in fit_arrivals(log, "came", skip_missing=True).info["warnings"][0]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2024-03-04", "2024-03-05"], {}, "no time of day"),
        (["6AM-7AM", "7AM-8AM"], {}, "needs no fit"),
        (["08:00", "17:00", "08:30"], {}, "how many days"),
        (["2024-03-04 08:00"], {"period": "week", "bins": 7}, "does not cover"),
        ([1.0], {"period": "month"}, "period"),
        ([1.0], {"bins": 0}, "bins"),
        ([1.0], {"bins": [8, 30]}, "bins"),
        ([1.0], {"bins": 10**12}, "limit"),
        ([1.0], {"unit": "huor"}, "Did you mean 'hour'"),
        ([1.0], {"start": 5}, "no arrival"),
        ([0.0, 1e11], {}, "stray time"),
    ],
)
def test_bad_input(times, options, message):
    with pytest.raises(DataError, match=message):
        fit_arrivals({"came": times}, "came", **options)
