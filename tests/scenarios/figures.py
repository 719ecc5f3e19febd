"""The figures that each scenario must meet. None is taken from the package's own output.

Each function is named after its scenario, and gives the law of some outcomes. A key may also be a pair: an
outcome, and a condition that picks the runs to judge.
"""

import math

import numpy as np
from markov import Chain, bound_on_average_queue
from scipy import stats
from theory import AtMost, Law, law_of, law_with, law_with_moments, share

from scenarios import epidemics, predators

FIGURES = {}


def scenario(function):
    FIGURES[function.__name__] = function
    return function


def poisson(mean):
    return law_of(stats.poisson(mean))


def steady_contents(load, servers):
    """The chances of 0, 1, 2 and so on in an M/M/c queue."""
    weights = np.cumprod([1, *(load / min(count, servers) for count in range(1, 300))])
    return weights / weights.sum()


def steady_queue(load, servers):
    chances = steady_contents(load, servers)
    return {"content": law_with(chances), "empty": share(chances[0])}


@scenario
def age_groups():
    # Ten cases die out about once in 500 runs.
    rates = zip(("child", "adult", "senior"), epidemics.attack_rates_by_age(), strict=True)
    return {(f"attack_rate[{age}]", "most_ill > 100"): law for age, law in rates}


@scenario
def boarding_school():
    infected, in_bed = epidemics.boarding_school()
    is_large = infected > 700
    return {
        ("infection", "infection > 700"): epidemics.law_of_sample(infected[is_large]),
        ("still_in_bed", "infection > 700"): epidemics.law_of_sample(in_bed[is_large]),
    }


@scenario
def bus_trip():
    stretches = stats.gamma(4, scale=2)
    light = [1, *(0.4 * math.factorial(k) * 3**k for k in (1, 2, 3, 4))]  # its moments
    moments = (
        sum(math.comb(n, k) * stretches.moment(n - k) * light[k] for k in range(n + 1)) for n in (1, 2, 3, 4)
    )
    return {"trip": law_with_moments(*moments)}


@scenario
def cohort_study():
    added = 2 * stats.gamma(3, scale=3).expect(lambda delay: 15 - delay, ub=15)
    return {"cases[reference]": poisson(60), "difference": law_of(stats.skellam(60 + added, 60))}


@scenario
def correlated_flows():
    return {"A": poisson(100), "C": poisson(100)}


@scenario
def decay():
    return {"x": law_of(stats.binom(50, math.exp(-1)))}


@scenario
def emergency():
    infected, patients = epidemics.large_outbreak(200_000, 20, 0.5, 0.0008, 120)
    return {"infection": infected, "patients": patients, "wait_urgent.count": poisson(0.2 * patients.mean)}


@scenario
def erlang_loss():
    # Exponential calls vary more than the scenario's do. Given the time for which all lines are busy, the
    # number of lost calls is Poisson.
    lines = Chain((0,), lambda busy: [((busy + 1,), 2 * (busy < 3)), ((busy - 1,), busy)])
    full, sd = 4 / 19, lines.law_of_average(20, 70, lambda busy: busy == 3).sd
    return {
        "in_use": law_with(np.array([3, 6, 6, 4]) / 19),
        "full": Law(full, AtMost(sd)),
        "lost": Law(100 * full, AtMost(math.sqrt(100 * full + (100 * sd) ** 2))),
    }


@scenario
def genetics():
    # The two genes are alike, and nothing between 0 and 1 has a larger sd.
    return {("share_of_A", "population > 0"): Law(0.5, AtMost(0.5))}


@scenario
def gigi1():
    # The work that comes is a renewal sum of stays, and the queue smooths it.
    return {"utilization": Law(0.8, AtMost(math.sqrt((0.8**2 / 12 + 0.8**2 / 3) / 100)))}


@scenario
def insurance():
    # With w for winter: the year's integrals of 100 (1 + w / 2) times (5 + w), and times 2 (5 + w)².
    return {"accidents": poisson(100), "cost": Law(525, math.sqrt(5600))}


@scenario
def jockeying():
    def moves(left, right):
        coming = 0.8 * (left + right < 70)
        yield from (((left + 1, right), coming), ((left, right + 1), coming))
        yield from (((left - 1, right), left > 0), ((left, right - 1), right > 0))
        yield (left - 1, right + 1), 2 * (left > right + 1)
        yield (left + 1, right - 1), 2 * (right > left + 1)

    lines = Chain((0, 0), moves)
    return {
        "customers": lines.law_of_average(0, 60, lambda left, right: left + right),
        "left": lines.law_at(60, lambda left, right: left),
    }


@scenario
def leaking_bucket():
    return {"held": Law(16 / 3, 0), "leaked": Law(4, 0)}


@scenario
def line_of_nodes():
    mixing = (np.eye(5, k=1) + np.eye(5, k=-1)) / 2
    ends = [np.linalg.matrix_power(mixing, ticks)[0] for ticks in range(11)]
    end = Law(ends[10].sum(), math.sqrt(np.square(ends[:10]).sum() / 12))
    return {"X[0]": end, "X[4]": end}


@scenario
def lunch_bar():
    return {"guests": poisson(108.5)}


@scenario
def mg1():
    return {"queue": bound_on_average_queue(0.5, 30, 230, stages=3)._replace(mean=0.5**2 * 1.25)}


@scenario
def mm1():
    return steady_queue(0.8, 1)


@scenario
def mm5():
    return steady_queue(3, 5)


@scenario
def mm_infinity():
    return steady_queue(3, math.inf)


@scenario
def outbreak_ward():
    return {"infection": epidemics.infections_with_a_lockdown(), "lockdown": Law(1, 0)}


@scenario
def priority():
    def moves(urgent, routine):
        coming = 0.3 * (urgent + routine < 35)
        yield from (((urgent + 1, routine), coming), ((urgent, routine + 1), coming))
        yield ((urgent - 1, routine), 1) if urgent else ((0, routine - 1), routine > 0)

    jobs = Chain((0, 0), moves)
    return {
        "urgent_jobs": jobs.law_of_average(50, 150, lambda urgent, routine: urgent),
        "routine_jobs": jobs.law_of_average(50, 150, lambda urgent, routine: routine),
    }


@scenario
def screening():
    found_early = 0.75 * 180 * (1 - math.exp(-5 / 12))
    return {"cases[control]": poisson(75), "cases[study]": poisson(75 - found_early)}


@scenario
def single_actor():
    return {"machines": Law(1, 0), "first_failure": law_of(stats.gamma(4, scale=0.5))}


@scenario
def sir():
    chances = epidemics.final_sizes(1000, 0.0003 * 4, 1000)
    return {"infected": law_with(chances), "minor": share(chances[:10].sum())}


@scenario
def switching_outbreak():
    infected, _ = epidemics.large_outbreak(1_000_000, 1, 0.5, 0, 300)
    minor = epidemics.final_sizes(1_000_000, 0.5e-6 * 4, 99).sum()
    return {"minor": share(minor), ("infected", "minor == 0"): infected}


@scenario
def tagged_packets():
    # A run's `delay` is the mean over 10 packets, each of which spends an exponential time in each router.
    times = 1 / (np.array([10, 13, 9]) - 8)
    return {"delay": Law(times.sum(), math.sqrt(times @ times / 10)), "delay.count": Law(10, 0)}


@scenario
def tandem():
    return {
        "in_first": law_with(steady_contents(0.8, 1)),
        "in_second": law_with(steady_contents(3, 5)),
        "in_third": poisson(3),
        "departures": poisson(30),
    }


@scenario
def triangular_delay():
    return {"finished": law_of(stats.binom(100, stats.triang(0.25, 1, 4).cdf(4)))}


@scenario
def volterra():
    return {"extinct": share(predators.extinction_with_whole_prey())}


@scenario
def volterra_mixed():
    return {"extinct": share(predators.extinction_with_continuous_prey())}
