import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybrid.errors import ModelError
from hybrid.model.distributions.stay_law import delay_line, mean_of, phases
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Draw, Name, op, substitute


def draw(law, *args):
    return Draw(law, tuple(float(arg) if isinstance(arg, int) else arg for arg in args))


E1, E2 = draw("exponential", 1), draw("exponential", 2)
# duration, mean, variance
CLOSED = [
    (2.5, 2.5, 0),
    (E2, 2, 4),
    (draw("gamma", 8, 3), 8, 9),
    (draw("gamma", 1, 2), 1, 4),
    (draw("gamma", 3, 0), 3, 0),
    (draw("erlang", 4, 100), 4, 0.16),
    (draw("lognormal", 1, 0.8), 1, 0.64),
    (draw("positive_normal", 0, 1), math.sqrt(2 / math.pi), 1 - 2 / math.pi),
    (op("*", 2.0, draw("normal", 0, 0.5)), math.sqrt(2 / math.pi), 1 - 2 / math.pi),
    (op("max", 0.0, draw("normal", 0, 1)), 1 / math.sqrt(math.tau), 0.5 - 1 / math.tau),
    (op("min", E1, 1.0), 1 - 1 / math.e, 1 - 2 / math.e - math.e**-2),
    (draw("uniform", 5, 6), 5.5, 1 / 12),
    (draw("triangular", 1, 2, 5), 8 / 3, 13 / 18),
    (draw("triangular", 0, 0, 3), 1, 0.5),
    (draw("triangular", 0, 3, 3), 2, 0.5),
    (draw("weibull", 2, 1), math.sqrt(math.pi) / 2, 1 - math.pi / 4),
    (op("+", 1.0, draw("poisson", 3)), 4, 3),
    (op("+", draw("binomial", 4, 0.5), draw("hypergeometric", 1, 1, 1)), 2.5, 1.25),
    (draw("mixture", 0.25, 4.0, 0.75, E2), 2.5, 3.75),
    (draw("phase_type", 1, 0, -2, 1, 0, -1), 1, 1),
    (op("+", E1, E2, 1.0), 4, 5),
    (Draw("empirical", (), Table("stays", (1.0, 3.0), (30.0, 10.0))), 1.5, 0.75),
    (Draw("empirical", (), Table("stays", (1.0, 2.0, 5.0), (0.0, 7.0, 0.0), linear=True)), 8 / 3, 13 / 18),
]
NUMERICAL = [
    (op("+", draw("gamma", 2, 1.5), draw("lognormal", 1, 0.5)), 3, 2.5),
    (
        op("+", draw("triangular", 1, 2, 5), draw("weibull", 1, 1), draw("uniform", 0, 6), E1),
        23 / 3,
        103 / 18,
    ),
    (op("max", E1, E1), 1.5, 1.25),
    (op("-", 7.0, draw("uniform", 0, 6)), 4, 3),
    (op("exp", draw("normal", 0, 1)), math.exp(0.5), math.e * (math.e - 1)),
    (draw("exponential", draw("uniform", 0, 6)), 3, 15),
    (op("+", draw("phase_type", 1, 0, -2, 1, 0, -1), draw("uniform", 0, 6)), 4, 4),
]


@pytest.mark.parametrize(
    ("duration", "mean", "variance", "error"),
    [(*case, 1e-9) for case in CLOSED] + [(*case, 5e-4) for case in NUMERICAL],
)
def test_a_delay_line_keeps_the_mean_at_any_width_and_the_spread_at_a_fine_one(
    duration, mean, variance, error
):
    assert mean_of(duration) == pytest.approx(mean, rel=error)
    for width in (100.0, 0.7, 0.02):
        line = delay_line(duration, width)
        stays = width * np.arange(len(line))
        assert line.min() >= 0
        assert line.sum() == pytest.approx(1, abs=1e-14)
        assert line @ stays == pytest.approx(mean, rel=error)
    assert line @ (stays - mean) ** 2 == pytest.approx(variance, rel=max(1e-3, 10 * error), abs=width**2 / 4)


def test_a_fixed_stay_fills_only_its_own_slots():
    assert delay_line(1.0, 0.1).tolist() == [0] * 10 + [1]
    assert delay_line(0.25, 0.1) == pytest.approx([0, 0, 0.5, 0.5])
    assert delay_line(0.0, 0.1).tolist() == delay_line(0.0, 0.1, aligned=True).tolist() == [1]
    assert not delay_line(draw("uniform", 5, 6), 0.001)[:4999].any()


@given(st.integers(1, 3000), st.sampled_from([0.1, 0.01, 0.3, 1 / 3, 7e-9]))
def test_a_stay_of_whole_slots_ends_in_the_last_of_them(slots, width):
    duration = float(f"{slots * width:.15g}")
    assert np.flatnonzero(delay_line(duration, width, aligned=True)).tolist() == [slots - 1]
    assert delay_line(duration, width)[slots] == pytest.approx(1, abs=1e-9)


def test_an_aligned_line_is_the_law_cut_into_slots():
    assert delay_line(E2, 0.5, aligned=True)[:20] == pytest.approx(-np.diff(np.exp(-np.arange(21) / 4)))


def test_a_heavy_tail_is_folded_in():
    line = delay_line(draw("lognormal", 1, 10), 0.1)
    assert len(line) < 500_000
    assert line @ np.arange(len(line)) == pytest.approx(10, rel=1e-6)


@pytest.mark.parametrize(
    ("duration", "words"),
    [
        (-1.0, "negative"),
        (draw("uniform", -1, 5), "negative"),
        (op("-", E1, E2), "negative"),
        (op("sqrt", draw("uniform", -1, 5)), "NaN"),
        (draw("gamma", -1, 1), "mean above 0"),
        (draw("phase_type", 1, 0, -1, 1, 1, -1), "never end"),
        (math.inf, "finite"),
        (1e9, "delay line slots"),
    ],
)
def test_refusals(duration, words):
    with pytest.raises(ModelError, match=words):
        delay_line(duration, 0.1)


def test_phases_may_read_names():
    mean = Name("T")
    stay = draw(
        "mixture", 0.25, draw("erlang", mean, 3), 0.75, op("+", draw("gamma", 2, 1), op("*", 2.0, E1), E2)
    )
    start, rates = (np.array([substitute(item, lambda _: 4.0) for item in part]) for part in phases(stay))
    inverse = np.linalg.inv(-rates.reshape(9, 9))
    assert (start @ inverse).sum() == pytest.approx(0.25 * 4 + 0.75 * 6)
    assert 2 * (start @ inverse @ inverse).sum() == pytest.approx(0.25 * (16 + 16 / 3) + 0.75 * (36 + 9))


@pytest.mark.parametrize(
    "duration",
    [1.0, draw("gamma", 3, 2), draw("erlang", 1, 33), draw("erlang", 1, Name("k")), op("+", E1, 1.0)],
)
def test_what_has_no_phases(duration):
    assert phases(duration) is None
