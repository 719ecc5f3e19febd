import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybrid
from hybrid import compare_samples

SIZE = 6000


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def test_point_masses_that_agree_to_many_digits_are_equal(rng):
    def sample(top, bottom):
        return rng.choice([top, bottom, np.nan], SIZE, p=[0.25, 0.6, 0.15])

    assert compare_samples(sample(200, 0), sample(200 - 1e-10, 1e-13)).verdict == "consistent"
    assert compare_samples(sample(200, 0), sample(199.9, 1e-13)).verdict == "inconsistent"


def test_constants_are_equal_to_a_ten_thousandth_of_their_size():
    same = np.full(SIZE, 0.1)
    assert compare_samples(same, same * 1.00009).verdict == "consistent"
    assert compare_samples(same, same * 1.0002).verdict == "inconsistent"
    assert compare_samples(same * 1e-200, same * 2e-200).verdict == "inconsistent"


def test_counts_are_never_rounded_together(rng):
    a, b = (10**6 + rng.poisson(mean, SIZE) for mean in (20, 25))
    assert compare_samples(a, b).verdict == "inconsistent"


def test_one_outlier_does_not_make_the_rest_equal(rng):
    a, b = rng.normal(size=SIZE), rng.normal(0.5, size=SIZE)
    a[0] = 1e300
    assert compare_samples(a, b).verdict == "inconsistent"


def test_a_few_runs_prove_nothing_even_when_they_are_equal():
    assert compare_samples([1] * 30, [1] * 30).verdict == "inconclusive"
    assert compare_samples([0, 0], [1, 1]).verdict == "inconclusive"


def test_no_value_is_a_value_of_its_own(rng):
    never, infinite, values = np.full(SIZE, np.nan), np.full(SIZE, np.inf), rng.random(SIZE)
    assert compare_samples(never, never).verdict == "consistent"
    assert compare_samples(infinite, infinite).verdict == "consistent"
    assert compare_samples(never, infinite).verdict == "inconsistent"
    check = compare_samples(values, np.where(rng.random(SIZE) < 0.2, np.nan, values))
    assert check.verdict == "inconsistent"
    assert "has no value in" in str(check)


def test_the_mean_of_a_rare_value_can_refute_but_is_not_waited_for(rng):
    def sample(mean):
        return np.where(rng.random(SIZE) < 0.02, rng.normal(mean, size=SIZE), np.nan)

    check = compare_samples(sample(10), sample(10))
    assert check.verdict == "consistent"
    assert "for its mean to be judged" in str(check)
    assert compare_samples(sample(10), sample(13)).verdict == "inconsistent"


def test_a_real_difference_within_the_limit_is_pointed_out(rng):
    check = compare_samples(rng.normal(size=40_000), rng.normal(0.05, size=40_000))
    assert check.verdict == "consistent"
    assert "within the limit, but a real difference" in " ".join(str(check).split())


def test_columns_are_matched_by_name_and_none_is_dropped_in_silence(rng):
    a = pd.DataFrame({"x": rng.normal(size=SIZE), "y": rng.random(SIZE) < 0.5, "only": 1})
    b = pd.DataFrame({"y": rng.random(SIZE) < 0.7, "x": rng.normal(size=SIZE)})
    with pytest.warns(UserWarning, match="only"):
        check = compare_samples(a, b)
    assert check.table["verdict"].to_dict() == {"x": "consistent", "y": "inconsistent"}
    assert check.table.loc["y", "mean_difference"] == pytest.approx(b["y"].mean() - a["y"].mean())
    assert list(compare_samples(a[["x", "y"]].to_numpy(float), b[["x", "y"]]).table.index) == ["x", "y"]
    assert len(compare_samples(a["x"], b["y"].astype("Int64")).table) == 1


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ([], [1], "a: the sample is empty"),
        ([1], 3, "b: 3 is not a sample"),
        (["x"], [1], "real numbers"),
        (pd.to_datetime(["2024-01-01"]), [1], "real numbers"),
        ({"x": [1]}, {"y": [1]}, "no column in common"),
        (np.ones((5, 2)), np.ones((5, 3)), "2 columns"),
        (np.ones((2, 2, 2)), [1], "not a sample"),
    ],
)
def test_bad_samples_are_refused(a, b, words):
    with pytest.raises(hybrid.DataError, match=words):
        compare_samples(a, b)


@pytest.mark.parametrize("tolerance", [0, -1, 1, 5, float("nan"), "5%", None])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(hybrid.ModelError, match="tolerance"):
        compare_samples([1], [1], tolerance)


def test_it_can_be_stored(rng, tmp_path):
    check = compare_samples(rng.random((50, 2)), rng.random((60, 2)))
    check.save(tmp_path / "check")
    assert str(hybrid.read(tmp_path / "check")) == str(check)


_samples = st.lists(st.floats(), min_size=1, max_size=8).flatmap(
    lambda values: st.lists(st.sampled_from(values), min_size=1, max_size=8).map(lambda some: some * 9)
)


@settings(max_examples=20)
@given(_samples, _samples)
@pytest.mark.filterwarnings("error")
def test_any_floats_give_ordered_bounds_whichever_sample_is_first(a, b):
    one, other = compare_samples(a, b), compare_samples(b, a)
    row = one.table.iloc[0]
    assert 0 <= row["gap_low"] <= row["gap"] <= row["gap_high"] <= 1
    assert not row["shift_low"] > row["shift"]
    assert not row["shift"] > row["shift_high"]
    assert (one.verdict, row["gap"]) == (other.verdict, other.table["gap"].iloc[0])
    assert one.verdict in str(one)


def test_results_whose_rows_are_not_independent_are_refused():
    model = hybrid.Model()
    model.parameter("k", 1)
    model.flow("arrival", rate="k")
    model.defaults(until=1, dt=1, replications=4)
    for study in (hybrid.run(model, antithetic=True), hybrid.sweep(model, {"k": [1, 2]})):
        with pytest.raises(hybrid.DataError, match="b: its rows are not independent"):
            compare_samples(hybrid.run(model), study)
