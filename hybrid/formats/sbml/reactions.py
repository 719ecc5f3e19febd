"""Reactions as flows: Poisson where the species are counts, and deterministic where they are not."""

import math
from typing import Any, NamedTuple

from hybrid import limits
from hybrid.errors import ModelError, at
from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, times
from hybrid.formats.sbml.quantities import Quantities
from hybrid.formats.sbml.source import place_of
from hybrid.formats.signs import Signs
from hybrid.model.expressions.tree import Expr, Name
from hybrid.model.flat import NEARLY_WHOLE


class Reaction(NamedTuple):
    name: str
    place: str
    rate: Expr
    takes: dict[str, Expr]  # boundary species are left out
    gives: dict[str, Expr]
    is_reversible: bool


def reaction_of(element: Any, model: Any, quantities: Quantities) -> Reaction:
    name = quantities.name(element.getId())
    with at(place_of(element)):
        law = element.getKineticLaw()
        if law is None or not law.isSetMath():
            raise ModelError("it has no kinetic law, so it cannot be simulated. Give it one.")
        local = _local_parameters(law, name, quantities.draft)
        rate = quantities.mathml.read(law.getMath(), lambda id: local.get(id) or quantities.symbol(id))
        sides = (element.getListOfReactants(), element.getListOfProducts())
        takes, gives = (_amounts(side, model, quantities) for side in sides)
    return Reaction(name, place_of(element), rate, takes, gives, element.getReversible())


def _local_parameters(law: Any, reaction: str, draft: ModelDraft) -> dict[str, Name]:
    names = {}
    for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
        if not parameter.isSetValue():
            raise ModelError(f"its parameter {parameter.getId()!r:.80} has no value. Give it one.")
        name = names[parameter.getId()] = Name(draft.beside(reaction, parameter.getId()))
        draft.parameters[name.name] = parameter.getValue()
    return names


def _amounts(references: Any, model: Any, quantities: Quantities) -> dict[str, Expr]:
    amounts: dict[str, Expr] = {}
    for reference in references:
        id = reference.getSpecies()
        name, species = quantities.name(id), quantities.species.get(id)
        if species is not None and species.getBoundaryCondition():
            continue
        if species is None or species.getConstant() or quantities.has_rule(id):
            raise ModelError(
                f"it changes {id!r:.80}, which is constant, follows a rule or is no species. "
                "Make that a species with a boundary condition."
            )
        factor = species.getConversionFactor() or model.getConversionFactor()
        amount = times(_stoichiometry(reference, quantities), quantities.symbol(factor) if factor else 1.0)
        amounts[name] = added(amounts.get(name, 0.0), amount)
    return amounts


def _stoichiometry(reference: Any, quantities: Quantities) -> Expr:
    if reference.isSetStoichiometryMath():
        return quantities.formula(reference.getStoichiometryMath())
    if reference.isSetId() and reference.getLevel() > 2:
        return quantities.symbol(reference.getId())
    if math.isnan(reference.getStoichiometry()):
        raise ModelError(f"{reference.getSpecies()!r:.80} has no stoichiometry. Give it one.")
    return float(reference.getStoichiometry() / reference.getDenominator())


def is_count(value: float | None) -> bool:
    """A picomole is not nearly 0."""
    if value is None or not 0 <= value <= limits.COUNT.most:
        return False
    return abs(value - round(value)) <= NEARLY_WHOLE * min(value, 1)


def declare_continuous(reactions: list[Reaction], draft: ModelDraft) -> None:
    for reaction in reactions:
        _declare(draft, reaction.name, reaction.rate, reaction.takes, reaction.gives, stochastic=False)


def split_rates(reactions: list[Reaction], species: set[str], draft: ModelDraft) -> list[tuple[Expr, Expr]]:
    """The forward and the reverse rate of each. Their noise adds up, so a net rate would understate it."""
    # What events or rules change is taken to keep its sign. If it does not, the run fails on a negative rate.
    changing = {*draft.changing, *draft.stocks} - species
    signs = Signs(draft, species | {name for name in changing if (draft.at_start(Name(name)) or 0) >= 0})
    return [_split(reaction, signs, draft) for reaction in reactions]


def _split(reaction: Reaction, signs: Signs, draft: ModelDraft) -> tuple[Expr, Expr]:
    if not reaction.is_reversible:
        return reaction.rate, 0.0
    parts = signs.parts(reaction.rate)
    # A reverse rate that reads none of what it uses up is some other term, such as a threshold.
    if parts and (parts[1] == 0.0 or not reaction.gives or reaction.gives.keys() & draft.upstream(parts[1])):
        return parts
    raise ModelError(
        f"{reaction.place}: it is reversible, and its net rate cannot be split into a forward and a reverse "
        'one. Write it as two reactions with reversible="false", or declare its species in moles to run it '
        "deterministically."
    )


def declare_counted(reactions: list[Reaction], rates: list[tuple[Expr, Expr]], draft: ModelDraft) -> None:
    for reaction, (forward, reverse) in zip(reactions, rates, strict=True):
        _declare(draft, reaction.name, forward, reaction.takes, reaction.gives, stochastic=True)
        if reverse != 0.0:
            name = draft.beside(reaction.name, "reverse")
            _declare(draft, name, reverse, reaction.gives, reaction.takes, stochastic=True)


def _declare(
    draft: ModelDraft, name: str, rate: Expr, takes: dict[str, Expr], gives: dict[str, Expr], stochastic: bool
) -> None:
    ends = {key: amounts for key, amounts in (("from", takes), ("to", gives)) if amounts}
    keys: dict[str, Any] = {
        key: Name(next(iter(amounts))) if list(amounts.values()) == [1.0] else amounts
        for key, amounts in ends.items()
    }
    draft.flows[name] = {**keys, "rate": rate, **({} if ends or stochastic else {"stochastic": False})}
