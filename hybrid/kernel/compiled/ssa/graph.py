"""Rates of a large sparse model: only those that a change reaches are read again, and a tree sums them."""

from hybrid.kernel.compiled.core.containers import drop, push
from hybrid.kernel.compiled.core.control import spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE


@compiled
def mark(m: Machine, node: int) -> None:
    """Nodes are numbered so that each comes after all that it reads, and are looked at in that order."""
    if node != NONE and not m.scratch.marked[node]:
        m.scratch.marked[node] = True
        push(m, m.scratch.stale, node)


@compiled
def mark_all(m: Machine, nodes: int) -> None:
    for node in range(nodes):
        mark(m, node)


@compiled
def _set_leaf(m: Machine, flow: int, rate: float) -> None:
    tree, place = m.scratch.tree, (len(m.scratch.tree) >> 1) + flow
    total = rate if rate >= 0.0 else INF
    tree[place] = total
    # Sums are made anew from both children, so that rounding errors cannot pile up.
    while place > 1:
        total += tree[place ^ 1]
        place >>= 1
        tree[place] = total


@compiled
def rebuild_graph(m: Machine) -> None:
    """From the rates in the registers, for a replication that has just come to the lane."""
    tree, leaves = m.scratch.tree, len(m.scratch.tree) >> 1
    for place in range(len(m.scratch.stale)):
        m.scratch.marked[m.scratch.stale[place]] = False
    clear(m.scratch.stale)
    for flow in range(len(m.program.flows)):
        tree[leaves + flow] = m.own[m.program.flows[flow].rate]
    for place in range(leaves - 1, 0, -1):
        tree[place] = tree[2 * place] + tree[2 * place + 1]


@compiled
def refresh(m: Machine) -> float:
    """The sum of all rates; infinite where one is faulty."""
    own = m.own
    while len(m.scratch.stale):
        index = m.scratch.stale[0]
        drop(m.scratch.stale, 0)
        m.scratch.marked[index] = False
        node = m.program.nodes[index]
        value = evaluate(m, node.tape)
        if value != own[node.register]:
            own[node.register] = value
            if node.flow != NONE:
                _set_leaf(m, node.flow, value)
            for place in range(node.first_reader, node.end_reader):
                mark(m, m.program.indices[place])
        spend(m, 3)
    return m.scratch.tree[1]


@compiled
def choose_in_tree(m: Machine, target: float) -> int:
    tree, leaves, place = m.scratch.tree, len(m.scratch.tree) >> 1, 1
    while place < leaves:
        left = tree[2 * place]
        place = 2 * place + int(target >= left)
        target -= left if place & 1 else 0.0
    return place - leaves if tree[place] > 0.0 else len(m.program.flows)
