"""Exact laws of small Markov chains, from their master equations. Nothing here uses the package."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu
from theory import AtMost, Law, law_with, law_with_moments


class Chain:
    """`moves(*state)` gives pairs of a next state and its rate. Those of rate 0 are not followed."""

    def __init__(self, start, moves):
        self.states, places, entries = [start], {start: 0}, []
        for source, state in enumerate(self.states):
            for target, rate in moves(*state):
                if rate:
                    if target not in places:
                        places[target] = len(self.states)
                        self.states.append(target)
                    entries += [(rate, places[target], source), (-rate, source, source)]
        rates, rows, columns = zip(*entries, strict=True)
        # The chances of the states change by this matrix times themselves.
        self._change = sparse.csc_array((rates, (rows, columns)), shape=(len(places),) * 2, dtype=float)
        self._start = np.eye(1, len(places))[0]

    def values(self, measure):
        return np.array([measure(*state) for state in self.states], float)

    def chances_at(self, time):
        return expm_multiply(self._change * time, self._start)

    def chances_near(self, time, steps):
        """By implicit Euler steps, for a time that is very long beside the chain's fastest rate."""
        step = splu(sparse.csc_array(sparse.identity(len(self.states)) - self._change * (time / steps)))
        chances = self._start
        for _ in range(steps):
            chances = step.solve(chances)
        return chances

    def law_at(self, time, measure):
        return law_with(self.chances_at(time), self.values(measure))

    def law_of_average(self, since, until, measure):
        """With A the average so far, E[A**k; state] changes as the chances do, and gains from k - 1."""
        size, gain = len(self.states), sparse.diags(self.values(measure) / (until - since))
        change = sparse.kron(np.eye(5), self._change) + sparse.kron(np.diag([1, 2, 3, 4], -1), gain)
        start = np.append(self.chances_at(since), np.zeros(4 * size))
        moments = expm_multiply(change.tocsr() * (until - since), start).reshape(5, size).sum(axis=1)
        return law_with_moments(*moments[1:])


def bound_on_average_queue(load, since, until, stages, in_service=False):
    """The average number that wait at one server, whose Erlang stays have a mean of 1, as an upper bound.

    The long-run variance of that average grows with the stay's first four moments. So this bounds the sd for
    any stay whose moments are no larger: 1, 4/3, 20/9 and 40/9 for 3 stages.
    """

    def moves(work):  # in stages
        return ((work + stages,), load * (work < 60 * stages)), ((work - 1,), stages * (work > 0))

    def counted(work):
        return max(math.ceil(work / stages) - (not in_service), 0)

    mean, sd, kurtosis = Chain((0,), moves).law_of_average(since, until, counted)
    return Law(mean, AtMost(sd), kurtosis)


def bound_on_mean_wait(queue, rate):
    """The sd and kurtosis of a run's mean wait, from the law of its average queue.

    The mean wait is the queue's integral over the number of arrivals. The two rise together, so the ratio
    varies less than if that number were fixed.
    """
    return AtMost(queue.sd / rate), queue.kurtosis
