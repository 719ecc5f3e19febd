"""An SBML file as a model."""

from typing import Any

from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft
from hybrid.formats.sbml.events import declare_events
from hybrid.formats.sbml.quantities import Quantities
from hybrid.formats.sbml.reactions import (
    Reaction,
    declare_continuous,
    declare_counted,
    is_count,
    reaction_of,
    split_rates,
)
from hybrid.formats.sbml.source import is_measured, sbml_document, time_unit_of
from hybrid.formats.xml import Element
from hybrid.model.expressions.tree import Expr, Name


def sbml_draft(text: str, root: Element, stochastic: bool) -> ModelDraft:
    document = sbml_document(text, root)
    model, draft = document.getModel(), ModelDraft()
    quantities = Quantities(model, draft)
    quantities.declare()
    reactions = [reaction_of(element, model, quantities) for element in model.getListOfReactions()]
    declare_events(model, quantities)
    by_name = {reaction.name: reaction for reaction in reactions}
    draft.variables |= {rate.name: by_name[quantities.name(id)].rate for id, rate in quantities.rates.items()}
    quantities.check_values()
    quantities.declare_concentrations()
    if not draft.stocks and not draft.variables:
        raise ModelError("the model has no species and no rules. Export the whole model.")
    description = _declare_reactions(model, quantities, reactions, stochastic)
    head = {
        "name": model.getName() or model.getId(),
        "time_unit": time_unit_of(model),
        "description": description,
    }
    draft.head = {key: value for key, value in head.items() if value}
    return draft


def _declare_reactions(
    model: Any, quantities: Quantities, reactions: list[Reaction], stochastic: bool
) -> str:
    """Choose between counts and continuous amounts, and say what a reader of the results must know."""
    draft = quantities.draft
    species = {quantities.name(id): element for id, element in quantities.species.items()}
    reacting = {name for reaction in reactions for name in (*reaction.takes, *reaction.gives)}
    units = set() if stochastic else {is_measured(model, species[name]) for name in reacting}
    # Level 2 means moles where it names no unit.
    is_weighed = True in units or (None in units and model.getLevel() == 2)
    hindrance = _hindrance(reactions, reacting, draft, is_weighed)
    if hindrance and stochastic:
        raise ModelError(
            f"stochastic=True needs whole amounts, and {hindrance}. Give amounts as numbers of molecules."
        )
    if not hindrance:
        try:
            declare_counted(reactions, split_rates(reactions, set(species), draft), draft)
        except ModelError:
            if True not in units:
                raise
            hindrance = "a reversible rate cannot be split"
    if hindrance:
        declare_continuous(reactions, draft)
    for name, keys in draft.stocks.items():
        # What no reaction touches can hold any amount, on every engine.
        if hindrance or (name not in reacting and _unwhole(name, draft, is_weighed=True)):
            keys["continuous"] = True
    if hindrance or is_weighed or not reactions:
        draft.run["engine"] = "css"
    if hindrance:
        return f"Amounts are continuous and reactions deterministic, since {hindrance}."
    return "Amounts are in moles or grams. A stochastic engine takes each unit for one molecule." * is_weighed


def _hindrance(reactions: list[Reaction], reacting: set[str], draft: ModelDraft, is_weighed: bool) -> str:
    """Why the species cannot be counts, if they cannot."""
    for name in draft.stocks:
        if name in reacting and (cause := _unwhole(name, draft, is_weighed)):
            return cause
    for reaction in reactions:
        for amount in (*reaction.takes.values(), *reaction.gives.values()):
            if not is_count(draft.at_start(amount)) or (is_weighed and draft.constant(amount) is None):
                return f"{reaction.name} has a stoichiometry that is not whole"
    return ""


def _unwhole(stock: str, draft: ModelDraft, is_weighed: bool) -> str:
    """What an event sets by a formula is trusted to be whole only where the amounts are items."""
    initial = draft.at_start(Name(stock))
    # Where there is no value the definitions form a loop, which the check of the model names.
    if initial is not None and not is_count(initial):
        return f"{stock} starts at {initial:.10g}"
    for event, keys in draft.events.items():
        assigned: Expr = keys.get("set", {}).get(stock, 0.0)
        value = draft.constant(assigned)
        if not is_count(value) and (value is not None or is_weighed):
            return f"{event} may set {stock} to a fraction"
    return ""
