"""Compartments, species, parameters and stoichiometries, with the rules that set them.

Under its id, a species is always an amount. Formulas that mean its concentration divide by the size.
"""

import math
from typing import Any

from hybrid.errors import ModelError, at, suggest
from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, over, times
from hybrid.formats.sbml.mathml import Mathml
from hybrid.formats.sbml.source import place_of
from hybrid.model.expressions.tree import Expr, Name


class Quantities:
    def __init__(self, model: Any, draft: ModelDraft) -> None:
        self.draft = draft
        self.mathml = Mathml(model, draft)
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.rates: dict[str, Name] = {}  # of the reactions whose id stands in a formula
        self.concentrations: dict[str, str] = {}  # of the species whose stock is their concentration
        self._compartments = {
            compartment.getId(): compartment for compartment in model.getListOfCompartments()
        }
        self._reactions = {reaction.getId() for reaction in model.getListOfReactions()}
        self._elements = _elements(model)
        self.names: dict[str, str] = {}
        for element in (*self._elements, *model.getListOfReactions()):
            if element.getId() in self.names or not element.getId():
                raise ModelError(f"{place_of(element)}: its id is missing or taken. Give it its own.")
            self.names[element.getId()] = ""
        # Those that can keep their id come first.
        self.names = {id: draft.claim(id) for id in sorted(self.names, key=lambda id: id == "t")}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self._rules = self._by_target(rules, lambda rule: rule.getVariable())
        assignments = [each for each in model.getListOfInitialAssignments() if each.isSetMath()]
        self._initials = self._by_target(assignments, lambda assignment: assignment.getSymbol())
        self._unset: dict[str, Any] = {}
        self._read: set[str] = set()

    def declare(self) -> None:
        for element in self._elements:
            with at(place_of(element)):
                self._declare(element)

    def formula(self, element: Any) -> Expr:
        """The <math> of a rule, a trigger or the like."""
        return self.mathml.read(element.getMath(), self.symbol)

    def symbol(self, id: str) -> Expr:
        name = self.name(id)
        if id in self._reactions:
            if id not in self.rates:
                self.rates[id] = Name(self.draft.beside(name, "rate"))
            return self.rates[id]
        self._read.add(id)
        return over(Name(name), self.size(id))

    def name(self, id: str) -> str:
        if id not in self.names:
            raise ModelError(f"{id!r:.80} is not declared. {suggest(id, self.names)}")
        return self.names[id]

    def size(self, id: str) -> Expr:
        """What an amount is divided by where a formula names it."""
        species = self.species.get(id)
        return 1.0 if species is None or species.getHasOnlySubstanceUnits() else self._room(species)

    def has_rule(self, id: str) -> bool:
        return id in self._rules

    def check_values(self) -> None:
        """A size or a value may be left out only where nothing reads it."""
        for id, element in self._unset.items():
            if id in self._read:
                raise ModelError(
                    f"{place_of(element)}: it has no value, and the model reads it. Give it one."
                )

    def _room(self, species: Any) -> Expr:
        compartment = self._compartments.get(species.getCompartment())
        if compartment is None:
            raise ModelError(f"the compartment of {species.getId()!r:.80} is not declared. Declare it.")
        return 1.0 if compartment.getSpatialDimensionsAsDouble() == 0 else self.symbol(compartment.getId())

    def _by_target(self, elements: list[Any], target: Any) -> dict[str, Any]:
        found = {}
        for element in elements:
            with at(place_of(element)):
                self.name(target(element))
                if target(element) in found or target(element) in self._reactions:
                    raise ModelError("it sets a reaction, or what another one sets too. Delete it.")
            found[target(element)] = element
        return found

    def _declare(self, element: Any) -> None:
        id, draft = element.getId(), self.draft
        name, rule = self.names[id], self._rules.get(id)
        if rule is not None and rule.isAssignment():
            draft.variables[name] = times(self.formula(rule), self.size(id))
        elif (initial := self._initial(element)) is None:
            if rule is not None or id in self.species:
                raise ModelError("it has no initial value. Give it one.")
            self._unset[id] = element
        elif rule is not None:
            self._declare_changing(id, initial, self.formula(rule))
        elif id in self.species:
            draft.stocks[name] = {"initial": initial}
        else:
            draft.parameters[name] = initial

    def _initial(self, element: Any) -> Expr | None:
        id = element.getId()
        if id in self._initials:
            return times(self.formula(self._initials[id]), self.size(id))
        if id in self.species:
            if element.isSetInitialConcentration():
                concentration = element.getInitialConcentration()
                return times(concentration, self._room(element)) if concentration else 0.0
            value = element.getInitialAmount() if element.isSetInitialAmount() else math.nan
        elif id in self._compartments:
            value = element.getSize() if element.isSetSize() else math.nan
        elif element.getElementName() == "parameter":
            value = element.getValue() if element.isSetValue() else math.nan
        else:
            value = element.getStoichiometry()
        return None if math.isnan(value) else float(value)

    def _declare_changing(self, id: str, initial: Expr, rate: Expr) -> None:
        """What a rate rule changes. For a concentration, the amount also follows the compartment's size."""
        draft, name, size = self.draft, self.names[id], self.size(id)
        growth = self._rules.get(self.species[id].getCompartment()) if size != 1.0 else None
        if growth is not None and growth.isAssignment():
            stock = draft.beside(name, "concentration")
            draft.variables[name] = times(Name(stock), size)
            self.concentrations[id] = stock
            name, initial = stock, over(initial, size)
        else:
            rate = times(rate, size)
            rate = rate if growth is None else added(rate, times(self.symbol(id), self.formula(growth)))
        draft.stocks[name] = {"initial": initial, "continuous": True}
        draft.flows[draft.beside(name, "change")] = {"to": Name(name), "rate": rate}

    def declare_concentrations(self) -> None:
        """Record the concentration too, where formulas mean that and it is not the amount."""
        for id, species in self.species.items():
            compartment = species.getCompartment()
            if species.getHasOnlySubstanceUnits() or compartment in self._unset:
                continue
            name, size = self.names[id], self.size(id)
            if self.draft.constant(size) != 1 and id not in self.concentrations:
                self.draft.variables[self.draft.beside(name, "concentration")] = over(Name(name), size)


def references_of(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def _elements(model: Any) -> list[Any]:
    """All that has a value. In Level 3 the id of a species reference is its stoichiometry."""
    references = [
        reference
        for reaction in model.getListOfReactions()
        for reference in references_of(reaction)
        if reference.isSetId() and model.getLevel() > 2
    ]
    return [
        *model.getListOfCompartments(),
        *model.getListOfParameters(),
        *model.getListOfSpecies(),
        *references,
    ]
