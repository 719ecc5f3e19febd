"""The time that is left of a stay when it is looked at in a steady state, where long stays are seen more."""

import numpy as np

from hybrid.errors import ModelError
from hybrid.model.distributions.laws import EMPIRICAL, RECORDS
from hybrid.model.distributions.stay_law import law_of, mean_of, reach_of
from hybrid.model.distributions.survival import Survival
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Draw, Expr, has_draw, names_in, op

_SHARE = Draw("uniform", (0.0, 1.0))
_FINENESS = 1e-6


def remaining_stay(stay: Expr, leak: Expr) -> tuple[Expr, Expr]:
    """The mean time spent, and the law of what is left of `stay`, if each also leaves at the rate `leak`."""
    if leak == 0.0 and not has_draw(stay):
        return stay, Draw("uniform", (0.0, stay))
    if isinstance(leak, float) and not names_in(stay):
        return _tabulated(stay, leak) if mean_of(stay) > 0 else (0.0, 0.0)
    if leak == 0.0 and isinstance(stay, Draw) and not any(map(has_draw, stay.args)):
        law = RECORDS.get(stay.law)
        if law and law.by_length:
            return law.mean(*stay.args), op("*", _SHARE, law.by_length(*stay.args))
    able = ", ".join(name for name, law in RECORDS.items() if law.by_length)
    raise ModelError(
        "the time left of its stay has no known law while that stay, or a flow out of it, reads a random or "
        f"swept parameter. Give it numbers, or have no such flow and a stay that is fixed or one of: {able}."
    )


def _tabulated(stay: Expr, leak: float) -> tuple[float, Draw]:
    law = law_of(stay)
    with np.errstate(all="ignore"):
        x = np.linspace(0.0, reach_of(law, 1e-13)[0], 65, dtype=np.float64)
        for _ in range(60):
            above = law.above(x)
            density = _discounted(x, -np.diff(above), leak)
            change = np.maximum(np.abs(np.diff(density)), -np.diff(above) * np.minimum(leak * np.diff(x), 1))
            coarse = change * np.diff(x) > _FINENESS * np.trapezoid(density, x)
            if not coarse.any():
                break
            x = np.union1d(x, (x[:-1] + x[1:])[coarse] / 2)
        density = _discounted(x, -np.diff(law.above(x)), leak)
        table = Table("time left", tuple(x.tolist()), tuple(density.tolist()), linear=True)
        return _time_spent(law, x, leak), Draw(EMPIRICAL, (), table)


def _time_spent(law: Survival, x: Floats, leak: float) -> float:
    return float(_discounted(x, -np.diff(law.excess(x)), leak)[0]) if leak else law.mean_excess(0.0)


def _discounted(x: Floats, masses: Floats, leak: float) -> Floats:
    """At each x, the sum of the masses of later cells, each times the chance not to have leaked before it."""
    decays = leak * np.diff(x)
    within = np.maximum(masses, 0.0) * np.where(decays > 0, -np.expm1(-decays) / decays, 1.0)
    sums = [0.0]
    for mass, kept in zip(within[::-1].tolist(), np.exp(-decays)[::-1].tolist(), strict=True):
        sums.append(mass + kept * sums[-1])
    return np.array(sums[::-1])
