"""The summaries of the three fits."""

from hybrid.model.declared.writer import model_text
from hybrid.results.data.fits import ArrivalsFitData, CalibrationData, FitData, StayFitData
from hybrid.results.summaries.summary import (
    Summary,
    estimate,
    interval,
    plain_number,
    row_name,
    step_check,
    table_of,
)
from hybrid.results.summaries.words import number, shortened

_TESTS = {
    "spacing": "spacing of arrivals",
    "independence": "independence of the gaps",
    "dispersion": "spread from day to day",
}


def summarize_arrivals(fit: ArrivalsFitData) -> Summary:
    unit = fit.info["unit"]
    rates = {
        f"from ({unit})": plain_number("start", 6),
        f"rate per {unit}": estimate("rate"),
        "95% interval": interval,
        "arrivals": plain_number("count"),
    }
    tests = {
        "test": lambda row: _TESTS.get(row.name, row.name),
        "result": lambda row: "too few" if row.isna()["p_value"] else "passed" if row["passed"] else "failed",
        "statistic": plain_number("statistic", 3),
        "p": plain_number("p_value", 2),
    }
    table = {key: [float(f"{value:.8g}") for value in fit.table[key]] for key in "xy"}
    lines = model_text({"tables.arrivals": table | {"period": fit.info["period"]}}).strip()
    return Summary(
        title=_source(fit),
        subtitle="arrival rates",
        headline=_arrivals_headline(fit),
        tables=[
            table_of("Rates", fit.rates, rates, 0),
            table_of("Tests of Poisson arrivals", fit.poisson, tests, 2),
        ],
        warnings=fit.info["warnings"],
        snippet=f'# In a model whose time_unit is "{unit}", as rate = "arrivals(t)":\n{lines}',
    )


def summarize_stay(fit: StayFitData) -> Summary:
    columns = {
        "law": row_name,
        "expression": lambda row: shortened(row["expression"], 44),
        "mean": plain_number("mean"),
        "sd": plain_number("sd"),
        "BIC above the best": lambda row: number(row["bic"], 5),
        "gap": plain_number("distance", 2),
    }
    caption = "Laws, the best first. The gap is that to the observed distribution function"
    unit = f'in a model whose time_unit is "{fit.info["unit"]}"' if fit.info["unit"] else "in the data's unit"
    return Summary(
        title=_source(fit),
        subtitle="a law for the stay",
        headline=_stay_headline(fit),
        tables=[table_of(caption, fit.ranking, columns, 2)],
        warnings=fit.info["warnings"],
        snippet=f"# For a stock, {unit}:\n{model_text({'stay': fit.best}).strip()}",
    )


def summarize_calibration(fit: CalibrationData) -> Summary:
    columns = {"parameter": row_name, "status": lambda row: str(row["status"])}
    columns |= {"value": estimate("value"), "95% interval": interval}
    return Summary(
        title=fit.info["model"],
        subtitle=f"calibrated to {_source(fit)}, loss {fit.info['loss']}",
        headline=_calibration_headline(fit),
        tables=[table_of("", fit.estimates, columns, 2)],
        notes=step_check(fit.info),
        warnings=fit.info["warnings"],
    )


def _source(fit: FitData) -> str:
    return str(fit.info["source"] or "Data")


def _arrivals_headline(fit: ArrivalsFitData) -> str:
    rates, unit = fit.rates["rate"], fit.info["unit"]
    mean = fit.info["arrivals"] / fit.rates["exposure"].sum()
    spread = f", from {rates.min():.4g} to {rates.max():.4g}" if len(rates) > 1 else ""
    tested = fit.poisson[fit.poisson["p_value"].notna()]
    failed = " and ".join(name for name, passed in tested["passed"].items() if not passed)
    verdict = {
        True: "Nothing speaks against Poisson arrivals.",
        False: f"They are not Poisson at these rates: they fail on {failed}.",
        None: "They are too few to test whether they are Poisson.",
    }[fit.is_poisson]
    return f"{fit.info['arrivals']:,} arrivals came at {mean:.4g} per {unit}{spread}. {verdict}"


def _stay_headline(fit: StayFitData) -> str:
    mean, unit = fit.estimates.loc["mean"], fit.info["unit"]
    law = fit.best if len(fit.best) <= 120 else f"the {fit.ranking.index[0]} law"
    return (
        f"{fit.info['stays']:,} stays have a mean of {mean['value']:.4g}{f' {unit}s' if unit else ''} "
        f"(95% interval {mean['ci_low']:.4g} to {mean['ci_high']:.4g}). The best fit is {law}."
    )


def _calibration_headline(fit: CalibrationData) -> str:
    parts = [
        f"{name} = {row['value']:.4g} "
        + (
            f"({row['ci_low']:.4g} to {row['ci_high']:.4g})"
            if row["status"] == "ok"
            else f"({row['status']})"
        )
        for name, row in fit.estimates.iterrows()
    ]
    return f"The best fit to {len(fit.fitted):,} observations, with 95% intervals: {', '.join(parts)}."
