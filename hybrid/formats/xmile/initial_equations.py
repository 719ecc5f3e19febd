"""Variables that have another equation while stocks get their initial values."""

from collections.abc import Container
from graphlib import CycleError, TopologicalSorter

from hybrid.formats.draft import ModelDraft
from hybrid.model.expressions.tree import Expr, Name, names_in, substitute


def use_initial_equations(
    draft: ModelDraft, starts: dict[str, Expr], unlimited: dict[str, Expr], set_each_tick: Container[str]
) -> None:
    """Let initial values read `starts` in place of those variables, also through other variables.

    A flow that a stock limits starts `unlimited` where that stock's initial value depends on it. The
    parameters in `set_each_tick` hold a variable's true value, and are left alone.
    """
    if not starts and not unlimited:
        return
    initials = {name: keys["initial"] for name, keys in draft.stocks.items() if "initial" in keys}
    initials |= {name: value for name, value in draft.parameters.items() if name not in set_each_tick}
    starts, definitions = dict(starts), draft.variables | initials | starts
    reads = {name: names_in(expr) for name, expr in definitions.items()}
    while True:
        draft.spend(len(reads))
        try:
            order = list(TopologicalSorter(_needed(reads, list(initials))).static_order())
            break
        except CycleError as error:
            flows = [name for name in error.args[1] if name in unlimited and name not in starts]
        if not flows:
            return  # the check of the model names the loop
        for flow in flows:
            starts[flow] = definitions[flow] = unlimited[flow]
            reads[flow] = names_in(unlimited[flow])
    copies: dict[str, Expr] = {}
    for name in order:
        if name not in starts and copies.keys().isdisjoint(reads.get(name, ())):
            continue
        value = substitute(definitions[name], lambda read: copies.get(read.name, read))
        if name in draft.stocks:
            draft.stocks[name]["initial"] = value
        elif name in draft.parameters:
            draft.parameters[name] = value
        else:
            copy = copies[name] = Name(draft.beside(name, "at_start"))
            draft.parameters[copy.name] = value


def _needed(reads: dict[str, list[str]], waiting: list[str]) -> dict[str, list[str]]:
    needed: dict[str, list[str]] = {}
    while waiting:
        name = waiting.pop()
        if name not in needed:
            needed[name] = reads.get(name, [])
            waiting += needed[name]
    return needed
