"""An outcome gets the interval of a proportion for what it is, and not for the values that it chanced on."""

import pytest
from running import result
from theory import model_from

import hybrid

QUIET = """
parameters = { beds = 50, alarm = 0, dose = 0, cost = 0.5 }
variables.full = "ward >= beds"
stocks.ward = { servers = "beds", capacity = 60, stay = "exponential(1)" }
stocks.hall = { stay = 1 }
stocks.pond = { continuous = true }
flows.come = { to = "ward", rate = 2 }
flows.pass = { to = "hall", rate = 2 }
events.raise = { when = "full", set = { alarm = "1 - alarm", dose = "dose + 0.25" } }
run = { until = 3, dt = 0.1 }
[outputs]
ever_full = "peak(full)"
alarmed = "alarm"
chosen = "if_else(ward.wait > 0.5, 1, 0)"
in_line = "ward.waiting + hall.waiting"
hours = "24 * ward.wait"
time_full = "total(full)"
dosed = "dose"
bill = "cost * ward.turned_away"
"""
PROPORTIONS = ["ever_full", "alarmed", "chosen", "in_line", "raise", "ward.waiting", "ward.turned_away"]
OTHERS = ["ward.wait", "hours", "time_full", "dosed", "bill", "pond", "hall.waiting", "ward.abandoned"]


def check(summary):
    assert (summary.loc[PROPORTIONS + OTHERS, ["mean", "max"]] == 0).all(axis=None)
    assert (summary.loc[PROPORTIONS, "ci_high"] > 0.03).all()
    assert (summary.loc[OTHERS, ["ci_low", "ci_high"]] == 0).all(axis=None)


@pytest.mark.parametrize("antithetic", [False, True])
def test_of_outcomes_that_are_always_zero_only_proportions_have_room_above(antithetic, tmp_path):
    run = result(QUIET, 100, "ssa", antithetic=antithetic)
    check(run.summary())
    run.save(tmp_path)
    check(hybrid.read(tmp_path).summary())


def test_a_sweep_and_its_differences_tell_them_apart_too():
    study = hybrid.sweep(model_from(QUIET), {"beds": [40, 50], "cost": [0.5]}, replications=80, seed=1)
    check(study.summary().loc[40, 0.5])
    check(study.differences().loc[50, 0.5])


def test_a_time_that_is_zero_or_one_is_no_share():
    run = result('parameters.late = "binomial(1, 0.05)"\noutputs.at = "first_time(t >= late)"', 60, until=2)
    row = run.summary().loc["at"]
    assert set(run.outcomes["at"]) == {0, 1}
    assert row["ci_high"] - row["mean"] == pytest.approx(2.001 * row["sd"] / 60**0.5, rel=1e-3)
    assert "The mean of at" in str(run)


def test_a_run_stored_without_the_list_still_knows_its_stations():
    run = result(QUIET, 100, "ssa")
    del run.info["never_proportions"]
    assert run.summary().loc["ward.wait", "ci_high"] == 0 < run.summary().loc["ever_full", "ci_high"]


def test_a_tally_is_a_proportion_only_where_it_shows_both_values():
    model = model_from("stocks.x = 0")

    @model.setup
    def note(sim):
        sim.tally("wait", 0)
        sim.tally("died", sim.rng.random() < 0.05)

    summary = result(model, 60, until=1).summary()
    assert summary.loc[["wait", "wait.max"], "ci_high"].tolist() == [0, 0]
    assert 0 < summary.loc["died", "ci_low"] < summary.loc["died", "mean"] < 0.1


def test_what_is_certain_does_not_hold_up_precision():
    model = 'stocks.hall = { stay = 1 }\nflows.come = { to = "hall", rate = 20 }\nrun.until = 3'
    assert result(model, 5000, "ssa", precision=0.05).info["precise"]
    with pytest.warns(UserWarning, match="ward.wait has been 0 so far"):
        result(QUIET, 300, "ssa", precision={"ward.wait": 0.05})
