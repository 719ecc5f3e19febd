"""What the three fitters find: arrival rates, a law for a stay, and calibrated parameters."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hybrid.results.data.study import StudyData


@dataclass(frozen=True, eq=False, repr=False)
class FitData(StudyData):
    """In each subclass, the fields after `info` are tables."""

    info: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class ArrivalsFitData(FitData):
    rates: pd.DataFrame  # start, rate, ci_low, ci_high, count, exposure
    poisson: pd.DataFrame  # a row per test: statistic, p_value, passed
    _counts: pd.DataFrame  # a row per day: observed, expected

    @property
    def table(self) -> dict[str, Any]:
        """The keys of a table, as in `model.table("arrivals", **fit.table)`."""
        x, y = self.rates["start"].tolist(), self.rates["rate"].tolist()
        return {"x": x, "y": y, "period": self.info["period"]}

    @property
    def is_poisson(self) -> bool | None:
        """False if a test rejects Poisson arrivals, at 5% over all three. None if none could be made."""
        tested = self.poisson[self.poisson["p_value"].notna()]
        return bool(tested["passed"].all()) if len(tested) else None


@dataclass(frozen=True, eq=False, repr=False)
class StayFitData(FitData):
    ranking: pd.DataFrame  # a row per law: expression, mean, sd, parameters, bic, distance
    estimates: pd.DataFrame  # mean and sd of the stays: value, ci_low, ci_high
    _curves: pd.DataFrame  # distribution functions: observed, and a column per law
    _densities: pd.DataFrame  # the same for the bars of a histogram

    @property
    def best(self) -> str:
        """The best law, as an expression for `stay`."""
        return str(self.ranking["expression"].iloc[0])


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationData(FitData):
    estimates: pd.DataFrame  # a row per parameter: value, ci_low, ci_high, status
    fitted: pd.DataFrame  # a row per observation: series, time, observed, fitted
    _curves: pd.DataFrame  # the fitted model over time, a column per series

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted values, as in `hybrid.run(model, parameters=fit.parameters)`."""
        return {str(name): float(value) for name, value in self.estimates["value"].items()}
