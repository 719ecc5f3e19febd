"""What an XMILE file holds beside its variables: times, the method of integration, and dimensions."""

import math
from typing import NamedTuple

from hybrid import limits
from hybrid.errors import ModelError, at
from hybrid.formats.draft import unsupported
from hybrid.formats.xmile.equation import key, shown
from hybrid.formats.xml import Element

# The specification makes RK4 the stand-in for RK2.
_SCHEMES = {"euler": "euler", "rk4": "rk4", "rk2": "rk4"}


class SimSpecs(NamedTuple):
    start: float
    stop: float
    dt: float
    every: float | None
    scheme: str
    time_unit: str


class Dimension(NamedTuple):
    name: str
    labels: tuple[str, ...]
    positions: dict[str, int]  # by each label's key


def number(text: str, what: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ModelError(f"{what} is {text!r:.40}, which is not a finite number. Write one, such as 0.25.")
    return value


def is_on(option: Element | None, default: bool = False) -> bool:
    """An empty tag turns its option on."""
    if option is None:
        return default
    if option.text.lower() not in ("", "true", "false"):
        raise ModelError(f"<{option.tag}> is {option.text!r:.40}. Write true or false.")
    return option.text.lower() != "false"


def specs_of(root: Element, model: Element) -> SimSpecs:
    blocks = [*model.all("sim_specs"), *root.all("sim_specs")]
    if not blocks:
        raise ModelError("there is no <sim_specs>. Add it, with <start>, <stop> and <dt>.")

    def part(*tags: str) -> Element | None:
        return next((found for block in blocks for tag in tags for found in block.all(tag)), None)

    def attribute(name: str) -> str:
        return next((block.get(name) for block in blocks if block.get(name)), "")

    with at(f"line {blocks[0].line}: sim_specs"):
        start, stop = (
            number(found.text if (found := part(tag)) else "", f"<{tag}>") for tag in ("start", "stop")
        )
        if stop < start:
            raise ModelError(f"<stop> is {stop:g}, before <start>. Give a later time.")
        every = _interval(part("save_step", "savestep")) or number(
            attribute("save_interval") or "0", "save_interval"
        )
        unit = attribute("time_units")
        dt = _interval(part("dt")) or 1.0
        return SimSpecs(start, stop, dt, every if every > 0 else None, _scheme(attribute("method")), unit)


def _interval(element: Element | None) -> float | None:
    if element is None:
        return None
    above, slash, below = element.text.partition("/")
    parts = [number(text, f"<{element.tag}>") for text in (above, below if slash else "1")]
    if element.get("reciprocal").lower() == "true":
        parts.reverse()
    if min(parts) <= 0 or not 0 < parts[0] / parts[1] < math.inf:
        raise ModelError(f"<{element.tag}> is {element.text!r:.40}. Give a number above 0.")
    return parts[0] / parts[1]


def _scheme(methods: str) -> str:
    for method in (methods or "euler").split(","):
        if key(method) in _SCHEMES:
            return _SCHEMES[key(method)]
    raise unsupported(f"the integration method {methods!r:.40}", "Choose Euler or RK4.")


def dimensions_of(root: Element) -> dict[str, Dimension]:
    dimensions: dict[str, Dimension] = {}
    for element in root.all("dimensions", "dim"):
        name = model_name(element.get("name"))
        with at(f"line {element.line}: dimension {name!r:.80}"):
            labels = [model_name(label.get("name")).replace(",", ";") for label in element.all("elem")]
            if not labels:
                size = number(element.get("size"), "size")
                limits.STRATA.check(size, "its size")
                labels = [str(index + 1) for index in range(int(size))]
            positions = {key(label): index for index, label in enumerate(labels)}
            if not name or not labels or len(positions) < len(labels) or key(name) in dimensions:
                raise ModelError("a name or an element is missing or repeated. Give each once.")
            dimensions[key(name)] = Dimension(name, tuple(labels), positions)
    return dimensions


def model_name(name: str) -> str:
    """The name with no sign left in it that the model file gives a meaning to."""
    return shown(name).translate(str.maketrans("`[]", "'()"))


def check_whole(root: Element, model: Element) -> None:
    """Refuse what would run a part of the file by itself, or change its numbers from outside."""
    if any(specs.get("run_by", "all") != "all" for specs in root.all("sim_specs")):
        raise unsupported(
            "running by group or by module", "Choose to run the whole model, and save it again."
        )
    for part in root.all("model"):
        if part is not model and part.all("sim_specs") and specs_of(root, part) != specs_of(root, model):
            raise unsupported(f"line {part.line}: a module with its own <sim_specs>", "Delete them.")
    for source in root.all("data", "import"):
        if source.get("enabled").lower() != "false" and source.get("frequency").lower() != "on_demand":
            raise unsupported(
                f"line {source.line}: a data import (from {source.get('resource')!r:.80})",
                "Import the data once in your modelling tool, turn the link off, and save the model again.",
            )
