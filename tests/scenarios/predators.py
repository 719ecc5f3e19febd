"""The chance that the predators of the two Volterra scenarios die out, from their master equations."""

import math

from markov import Chain

# No run comes near these.
MOST_PREY, MOST_PREDATORS = 260, 120


def chance_of_extinction(start, prey_moves, prey_of, until):
    """`prey_of` turns the first part of a state into the number of prey."""

    def moves(place, predators):
        if predators:
            yield from (((to, predators), rate) for to, rate in prey_moves(place, predators))
            yield (place, predators + 1), 0.005 * prey_of(place) * predators * (predators < MOST_PREDATORS)
            yield (place, predators - 1), 0.3 * predators

    chain = Chain((start, 28), moves)
    return chain.chances_near(until, steps=100) @ chain.values(lambda _, predators: predators == 0)


def extinction_with_whole_prey():
    def moves(prey, predators):
        yield prey + 1, 0.2 * prey * (prey < MOST_PREY)
        yield prey - 1, 0.005 * prey * predators + 0.001 * prey * prey

    return chance_of_extinction(60, moves, float, 1000)


def extinction_with_continuous_prey(spacing=0.04):
    """On a grid of the prey's logarithm, from about 3 up to 200, which the prey cannot pass."""
    lowest, highest = round(-3 / spacing), math.ceil(math.log(200 / 60) / spacing)

    def prey_of(place):
        return 60 * math.exp(place * spacing)

    def moves(place, predators):
        speed = (0.2 - 0.005 * predators - 0.001 * prey_of(place)) / spacing
        if place == lowest:
            return [(place + 1, max(speed, 0))]
        if place == highest:
            return [(place - 1, -speed)]
        # A central difference, so one "rate" is negative. A one-sided one would add noise to the prey.
        return (place + 1, speed / 2), (place - 1, -speed / 2)

    return chance_of_extinction(0, moves, prey_of, 500)
