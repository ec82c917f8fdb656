"""LIN-O for selections."""

import numpy as np

from robustbench.core.arrays import Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import State
from robustbench.core.node.bindings import Callbacks, Walk
from robustbench.core.node.oracles import list_swaps
from robustbench.core.node.rules import SparseRules
from robustbench.core.node.state import NONE, Node
from robustbench.core.oracles import Mixtures
from robustbench.core.search.listing import OracleWithLister
from robustbench.core.simplex.cuts import Cuts, OracleWithCuts, no_cuts
from robustbench.problems.selection.lister import Flips, list_items, make_flips
from robustbench.problems.selection.ranking import Ranking, make_ranking, take_least


class Shortlist(State):
    """A selection of `count` items, whose keys in the ranking are their costs."""

    count: int
    ranking: Ranking
    leaving: Indices
    entering: Indices


@kernel
def minimize(shortlist: Shortlist, node: Node) -> int:
    ranking, missing = shortlist.ranking, shortlist.count - node.one_count
    if not 0 <= missing <= node.free_count:
        node.candidate_size, node.minimum = NONE, np.inf
        return 1
    items, keys, order, cost = ranking.items, ranking.keys, node.order, node.costs
    for i in range(node.free_count):
        items[i], keys[i] = order[i], cost[order[i]]
    ranking.count = node.free_count
    take_least(ranking, missing)
    candidate, total = node.candidate, 0.0
    for i in range(missing):
        candidate[i] = items[i]
        total += keys[i]
    node.candidate_size, node.minimum = missing, total
    return 1


@kernel
def price(shortlist: Shortlist, node: Node) -> int:
    """Call it after `minimize`.

    A forced item displaces the dearest chosen one, and a banned one yields to the next best.
    """
    items, keys, chosen = shortlist.ranking.items, shortlist.ranking.keys, node.candidate_size
    if_zero, if_one, minimum = node.if_zero, node.if_one, node.minimum
    dearest, next_best = -np.inf, keys[chosen] if chosen < node.free_count else np.inf
    for i in range(chosen):
        if_zero[items[i]], if_one[items[i]] = minimum + (next_best - keys[i]), minimum
        dearest = max(dearest, keys[i])
    for i in range(chosen, node.free_count):
        if_zero[items[i]], if_one[items[i]] = minimum, minimum + (keys[i] - dearest)
    node.row_price = -(dearest if chosen else next_best) if node.free_count else 0.0
    return 1


@kernel
def exchanges(shortlist: Shortlist, walk: Walk) -> int:
    list_swaps(walk, shortlist.leaving, shortlist.entering, int64(0))
    return 1


class CheapestItems(OracleWithCuts, OracleWithLister):
    """Exact for costs of any sign, in linear time."""

    state_type = Shortlist
    kernels = {"minimize": minimize, "price": price, "exchanges": exchanges}
    listing = (list_items, Flips)

    def __init__(self, size: int, count: int) -> None:
        super().__init__(size)
        self.count = count

    def make_state(self, callbacks: Callbacks) -> Shortlist:
        shortlist = Shortlist(count=self.count, ranking=make_ranking(np.ones(self.size, np.int64)))
        shortlist.leaving, shortlist.entering = np.zeros((2, self.size + 1), np.int32)
        return shortlist

    def make_cuts(self, callbacks: Callbacks) -> Cuts:
        return no_cuts(self.size, self.count)

    def make_lister(self, state: Shortlist, mixtures: Mixtures, rules: SparseRules) -> State:
        return make_flips(np.ones(self.size), self.count, self.count, mixtures, rules)
