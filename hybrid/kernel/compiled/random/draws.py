"""Draws for one lane. Arguments that make no sense give NaN, which fails where it is used."""

from hybrid.kernel.compiled.core.elementary import INF, NAN, c_exp, c_log, c_pow, erfc, log1p, normal_quantile
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import floor, greater, lesser, sqrt
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.random.poisson import poisson_quantile
from hybrid.kernel.layout.constants import LARGEST_COUNT
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.opcodes import law_code
from hybrid.kernel.layout.program import Points
from hybrid.kernel.layout.records import Array

_BINOMIAL = law_code("binomial")
_EMPIRICAL = law_code("empirical")
_ERLANG = law_code("erlang")
_EXPONENTIAL = law_code("exponential")
_GAMMA = law_code("gamma")
_HYPERGEOMETRIC = law_code("hypergeometric")
_LOGNORMAL = law_code("lognormal")
_NORMAL = law_code("normal")
_PHASE_TYPE = law_code("phase_type")
_POISSON = law_code("poisson")
_POSITIVE_NORMAL = law_code("positive_normal")
_STEADY_QUEUE = law_code("steady_queue")
_TRIANGULAR = law_code("triangular")
_UNIFORM = law_code("uniform")
_WEIBULL = law_code("weibull")


@compiled
def exponential(m: Machine) -> float:
    result: float = -c_log(uniform(m))
    return result


@compiled
def poisson(m: Machine, mean: float) -> float:
    if m.program.means:
        return mean
    if mean < 0.5 * LARGEST_COUNT:
        return poisson_quantile(mean, uniform(m))
    # The law cannot be summed where numbers do not tell neighbouring counts apart.
    w = normal_quantile(uniform(m))
    return float(floor(mean + (w * sqrt(mean) + (2.0 + w * w) / 6.0)))


@compiled
def _gamma(m: Machine, shape: float) -> float:
    """By the method of Marsaglia and Tsang (2000)."""
    scale = 1.0
    if shape < 1.0:
        scale = c_pow(uniform(m), 1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / sqrt(9.0 * d)
    while True:
        w = normal_quantile(uniform(m))
        if c * w > -1.0:
            growth = c * w * (3.0 + c * w * (3.0 + c * w))
            u = uniform(m)
            if u < 1.0 - 0.0331 * w * w * w * w or c_log(u) < 0.5 * w * w + d * (log1p(growth) - growth):
                result: float = scale * d * (1.0 + growth)
                return result


@compiled
def binomial(m: Machine, n: float, p: float) -> float:
    if n <= 0.0 or p <= 0.0:
        return 0.0
    if p >= 1.0:
        return n
    if m.program.means:
        return n * p
    if p > 0.5:
        return n - binomial(m, n, 1.0 - p)
    if n * p > 40.0:
        # Of n uniform numbers, the one that is expected at p has a beta law. Few are left in doubt.
        rank = floor(n * p)
        below = _gamma(m, rank)
        split = below / (below + _gamma(m, n + 1.0 - rank))
        if split > p:
            return binomial(m, rank - 1.0, p / split)
        return float(rank) + binomial(m, n - rank, (p - split) / (1.0 - split))
    odds = p / (1.0 - p)
    term = 1.0 - p if n == 1.0 else c_exp(n * log1p(-p))
    rest, k = uniform(m) - term, 0.0
    while rest > 0.0 and k < n and term > 1e-40:
        term *= odds * (n - k) / (k + 1.0)
        k += 1.0
        rest -= term
    return k


@compiled
def hypergeometric(m: Machine, good: float, bad: float, picks: float) -> float:
    if good <= 0.0 or picks <= 0.0:
        return 0.0
    if bad <= 0.0 or picks >= good + bad:
        return min(picks, good)
    if m.program.means:
        return picks * good / (good + bad)
    if 2.0 * picks > good + bad:
        return good - hypergeometric(m, good, bad, good + bad - picks)
    if good < picks:
        return hypergeometric(m, picks, good + bad - picks, good)  # the law is the same both ways round
    if picks <= 12.0:
        found = 0.0
        for taken in range(int(picks)):
            if uniform(m) * (good + bad - taken) < good - found:
                found += 1.0
        return found
    # Pick each with the right chance, and then make up the small difference.
    share = picks / (good + bad)
    some, others = binomial(m, good, share), binomial(m, bad, share)
    if some + others > picks:
        return hypergeometric(m, some, others, picks)
    return some + hypergeometric(m, good - some, bad - others, picks - some - others)


@compiled
def _empirical(m: Machine, table: Points) -> float:
    x = m.program.numbers + table.first
    y, area = x + table.size, x + 2 * table.size
    target = uniform(m) * area[table.size - 1]
    low, high = 0, table.size - 1
    while low < high:
        middle = (low + high) >> 1
        if area[middle] > target:
            high = middle
        else:
            low = middle + 1
    if not table.linear or low == 0:
        return x[low]
    rest = target - area[low - 1]
    slope = (y[low] - y[low - 1]) / (x[low] - x[low - 1])
    height: float = sqrt(greater(y[low - 1] * y[low - 1] + 2.0 * slope * rest, 0.0))
    return x[low - 1] + 2.0 * rest / (y[low - 1] + height)


@compiled
def time_to_leave(m: Machine, law: Array[float], phases: int, phase: int) -> float:
    """How long a phase-type stay still lasts from `phase`; `phases` stands for outside."""
    time = 0.0
    for _ in range(100_000_000):
        if phase == phases:
            return time
        rates = law + (phases + phase * phases) * m.program.stride
        leaving = -rates[phase * m.program.stride]
        if not leaving > 0.0:
            break
        time += exponential(m) / leaving
        rest = uniform(m) * leaving
        following = 0
        while following < phases:
            if following != phase:
                rest -= rates[following * m.program.stride]
            if rest < 0.0:
                break
            following += 1
        phase = following
    return NAN


@compiled
def _phase_type(m: Machine, law: Array[float], phases: int) -> float:
    total = 0.0
    for row in range(phases):
        total += law[row * m.program.stride]
        rates = law + (phases + row * phases) * m.program.stride
        onward = 0.0
        for column in range(phases):
            if column != row:
                onward += rates[column * m.program.stride] if rates[column * m.program.stride] >= 0.0 else NAN
        if not (
            law[row * m.program.stride] >= 0.0 and onward <= -rates[row * m.program.stride] * (1.0 + 1e-9)
        ):
            return NAN
    if total > 1.0 + 1e-9:
        return NAN
    rest, phase = uniform(m), 0
    while phase < phases and rest >= law[phase * m.program.stride]:
        rest -= law[phase * m.program.stride]
        phase += 1
    return time_to_leave(m, law, phases, phase)


@compiled
def _steady_queue(m: Machine, law: Array[float]) -> float:
    """The content of a birth-death chain, by its weights on both sides of the likeliest."""
    births, mean = law[0], law[m.program.stride]
    servers, capacity, quitting = (
        floor(law[2 * m.program.stride]),
        floor(law[3 * m.program.stride]),
        law[4 * m.program.stride],
    )
    if not (births >= 0.0 and mean >= 0.0 and servers >= 0.0 and capacity >= 0.0 and quitting >= 0.0):
        return NAN
    load = births * mean
    if load == 0.0 or (servers == INF and capacity == INF):
        return poisson(m, load)
    n = floor(load) if load < servers else INF
    if load >= servers and quitting > 0.0:
        n = servers + floor((load - servers) / (quitting * mean))
    n = lesser(n, capacity)
    if n == INF:
        return NAN
    weight = 1.0
    while n > 0.0 and weight > 1e-18:
        weight *= (lesser(n, servers) + greater(n - servers, 0.0) * quitting * mean) / load
        if weight > 0.0:
            n -= 1.0
    total, moment, target = 0.0, 0.0, INF
    for _ in range(2):
        k: float = n
        weight, total, moment = 1.0, 0.0, 0.0
        while True:
            total += weight
            moment += weight * k
            if total >= target:
                return k
            if k >= capacity or weight < 1e-18 * total:
                break
            k += 1.0
            weight *= load / (lesser(k, servers) + greater(k - servers, 0.0) * quitting * mean)
        if m.program.means:
            break
        target = uniform(m) * total
    return moment / total


@compiled
def _is_count(x: float) -> bool:
    return bool(0.0 <= x < INF and x == floor(x))


@compiled
def _by_arguments(m: Machine, law: int, a: float, b: float, c: float) -> float:
    """The laws that have a record in `model.distributions.laws`, with their arguments in its order."""
    result = NAN
    if law == _EXPONENTIAL and a >= 0.0:
        result = a * exponential(m)
    elif law == _LOGNORMAL and a > 0.0 and b >= 0.0:
        variance = log1p(b * b / (a * a))
        result = a * c_exp(sqrt(variance) * normal_quantile(uniform(m)) - 0.5 * variance)
    elif law == _GAMMA and a > 0.0 and b >= 0.0:
        result = _gamma(m, a * a / (b * b)) * b * b / a if b > 1e-12 * a else a
    elif law == _ERLANG and a > 0.0 and b >= 1.0 and _is_count(b):
        result = _gamma(m, b) * a / b
    elif law == _NORMAL and b >= 0.0:
        result = a + b * normal_quantile(uniform(m))
    elif law == _POSITIVE_NORMAL and b >= 0.0:
        result = greater(a - b * normal_quantile(uniform(m) * 0.5 * erfc(-a / b * 0.5**0.5)), 0.0) if b else a
    elif law == _UNIFORM and a <= b:
        result = a + (b - a) * uniform(m)
    elif law == _WEIBULL and a > 0.0 and b > 0.0:
        result = b * c_pow(exponential(m), 1.0 / a)
    elif law == _TRIANGULAR and a <= b <= c:
        share = uniform(m) * (c - a)
        result = a + sqrt(share * (b - a)) if share < b - a else c - sqrt((c - a - share) * (c - b))
    elif law == _POISSON and 0.0 <= a < INF:
        result = poisson(m, a)
    elif law == _BINOMIAL and _is_count(a) and 0.0 <= b <= 1.0:
        result = binomial(m, a, b)
    elif law == _HYPERGEOMETRIC and _is_count(a) and _is_count(b) and _is_count(c) and c <= a + b:
        result = hypergeometric(m, a, b, c)
    return result


@compiled
def draw(m: Machine, law: int, arguments: Array[float], extra: int) -> float:
    if law == _EMPIRICAL:
        return _empirical(m, m.program.tables[extra])
    if law == _PHASE_TYPE:
        return _phase_type(m, arguments, extra)
    if law == _STEADY_QUEUE:
        return _steady_queue(m, arguments)
    return _by_arguments(m, law, arguments[0], arguments[m.program.stride], arguments[2 * m.program.stride])
