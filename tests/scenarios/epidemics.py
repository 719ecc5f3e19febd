"""The laws of the epidemic scenarios, worked out without the package."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats
from theory import Law


class Reactions(NamedTuple):
    """A model of large counts. `changes` has a row for each of the flows whose rates `rates(state)` gives."""

    start: np.ndarray
    changes: np.ndarray
    rates: Callable[[np.ndarray], np.ndarray]

    def laws_at(self, time):
        """Each count's law by the linear noise approximation: an ODE for the means and their covariance."""
        size = len(self.start)

        def drift(state):
            return self.rates(state) @ self.changes

        def change(_, packed):
            mean, covariance = packed[:size], packed[size:].reshape(size, size)
            # Central differences are exact, since no rate is more than quadratic.
            slopes = np.transpose([(drift(mean + unit) - drift(mean - unit)) / 2 for unit in np.eye(size)])
            noise = self.changes.T * self.rates(mean) @ self.changes
            return np.append(drift(mean), slopes @ covariance + covariance @ slopes.T + noise)

        start = np.append(self.start, np.zeros(size * size))
        end = integrate.solve_ivp(change, (0, time), start, rtol=1e-8, atol=1e-8).y[:, -1]
        return list(map(Law, end[:size], np.sqrt(np.abs(end[size :: size + 1]))))


def large_outbreak(population, seeds, beta, attendance, until):
    """The laws of the number infected, and of the number who attend, where the others recover in 4 days."""

    def rates(state):
        susceptible, ill = state[:2]
        return np.array([beta * susceptible * ill / population, ill / 4, attendance * ill])

    changes = np.array([[-1, 1, 1, 0], [0, -1, 0, 0], [0, -1, 0, 1]])
    return Reactions(np.array([population, seeds, 0, 0]), changes, rates).laws_at(until)[2:]


def attack_rates_by_age():
    """In an outbreak that takes off."""
    sizes, seeds = np.array([20_000, 60_000, 20_000]), np.array([0, 10, 0])
    contacts = np.array([[9, 6, 1], [2, 8, 1], [1, 3, 3]])

    def rates(state):
        susceptible, exposed, ill, _ = state.reshape(4, 3)
        return np.concatenate([0.04 * contacts @ (ill / sizes) * susceptible, exposed / 2, ill / 4])

    changes = np.kron([[-1, 1, 0, 1], [0, -1, 1, 0], [0, 0, -1, 0]], np.eye(3))
    start = np.concatenate([sizes - seeds, [0, 0, 0], seeds, [0, 0, 0]])
    infected = Reactions(start, changes, rates).laws_at(200)[9:]
    return [Law(law.mean / size, law.sd / size) for law, size in zip(infected, sizes, strict=True)]


def final_sizes(susceptible, odds, most):
    """The chances that one case leads to 0, 1, ... `most` others.

    With S susceptible, the odds are `odds * S` that an infection comes before the next recovery.
    """
    infections = np.arange(most + 1)
    infecting = 1 - 1 / (1 + odds * (susceptible - infections))
    going_on, ended = np.eye(1, most + 1)[0], np.zeros(most + 1)
    for events in range(1, 2 * most + 2):
        going_on = going_on * (1 - infecting) + np.append(0, (going_on * infecting)[:-1])
        if events % 2:
            ended[events // 2], going_on[events // 2] = going_on[events // 2], 0
    return ended


def law_of_sample(values):
    return Law(values.mean(), values.std(ddof=1), stats.kurtosis(values, fisher=False))


def boarding_school(runs=3000):
    """The infections and those in bed on day 13, in each run of Gillespie's direct method in NumPy."""
    rng = np.random.default_rng(1)
    susceptible, ill, time = np.full(runs, 758), np.full(runs, 2), np.zeros(runs)
    in_bed = (rng.gamma(3, 2.13 / 3, (3, runs)) > 13).sum(axis=0)
    while (going := (ill > 0) & (time < 13)).any():
        infecting = 2.39 * susceptible / 763
        each = infecting + 1 / 1.89
        time += rng.exponential(size=runs) / (each * np.maximum(ill, 1))
        going &= time < 13
        infected = going & (rng.random(runs) * each < infecting)
        bedded = going & ~infected
        susceptible -= infected
        ill = ill + infected - bedded
        in_bed[bedded] += time[bedded] + rng.gamma(3, 2.13 / 3, bedded.sum()) > 13
    return 758 - susceptible, in_bed


def infections_with_a_lockdown(runs=2000):
    """The epidemic follows its ODE, and a ward that it fills at random decides when beta is halved.

    The epidemic's own noise adds under 1% to the sd, and is left out.
    """
    rng, people, admission, beds = np.random.default_rng(1), 1_000_100, 0.0002, 100
    leaving, days = 0.25 + admission, np.linspace(0, 60, 6001)

    def change(state, _):
        susceptible, ill, _ = state
        infection = 0.5 * susceptible * ill / people
        return -infection, infection - leaving * ill, admission * ill

    susceptible, ill, admitted = integrate.odeint(change, [1e6, 100, 0], days).T
    came = np.interp(rng.exponential(size=(runs, 4 * beds)).cumsum(axis=1), admitted, days)
    left = np.sort(came + rng.gamma(4, 2, came.shape), axis=1)
    # Arrival k + beds finds the ward full if it comes before departure k.
    is_full = came[:, beds:] < left[:, :-beds]
    assert is_full.any(axis=1).all()
    lockdown = came[np.arange(runs), beds + is_full.argmax(axis=1)]
    susceptible, ill = (np.interp(lockdown, days, counts) for counts in (susceptible, ill))
    # The final size relation, S_end = S * exp(-r * (S + I - S_end)), solved for S_end.
    r = 0.25 / leaving / people
    spared = -special.lambertw(-r * susceptible * np.exp(-r * (susceptible + ill))).real / r
    return law_of_sample(1e6 - spared)
