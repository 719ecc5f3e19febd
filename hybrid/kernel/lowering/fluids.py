"""The stocks whose error the kernel estimates: those that deterministic flows move, and that a rate reads."""

from collections import defaultdict
from typing import Any

from hybrid.kernel.lowering.draft import Draft
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import names_in


def lower_fluids(draft: Draft) -> dict[str, Any]:
    """The fields of `Policing` that concern them."""
    model, stocks = draft.model, list(draft.model.stocks)
    terms_of: dict[str, list[dict[str, int]]] = defaultdict(list)
    for flow in draft.lists["flows"]:
        if draft.mode.means or not flow["stochastic"]:
            for move in draft.lists["moves"][flow["first_move"] : flow["end_move"]]:
                # What stations move as well cannot be predicted.
                if move["target"] < draft.facts["end_counts"]:
                    term = {"rate": flow["rate"], "earlier": flow["earlier"], "change": move["change"]}
                    terms_of[stocks[move["stock"]]].append(term)
    read: dict[str, list[str]] = {}
    roots = [name for flow in model.flows.values() for name in names_in(flow.rate)] if terms_of else []
    for name, inner in needed_first(roots, lambda name: names_in(model.variables.get(name, 0.0)), read):
        read[name] = inner
    fluids: list[dict[str, int]] = []
    terms: list[dict[str, int]] = []
    for name in filter(read.__contains__, terms_of):
        first = len(terms)
        terms += terms_of[name]
        fluids.append({"content": draft.asm.names[name], "first_term": first, "end_term": len(terms)})
    rates = {term["rate"] for term in terms}
    flows = [number for number, flow in enumerate(draft.lists["flows"]) if flow["rate"] in rates]
    return {"fluids": fluids, "terms": terms, "fluid_flows": flows}
