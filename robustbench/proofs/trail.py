"""The kernels that record a dive as the words of a proof. `Recording` says when each is called.

A node's bound may rise many times. Its latest multipliers stand at the end of the trail as a
draft, which better ones overwrite, until a fixing, a branching or a leaf makes them final.
"""

from robustbench.core.arrays import Floats, Indices
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.state import Keys, State, call
from robustbench.core.node.bindings import Recording
from robustbench.core.node.state import NONE, Multipliers
from robustbench.core.search.proving import note_pruned
from robustbench.core.search.state import Search
from robustbench.problems.tsp.lp import Lp

WEIGH, DUALS, BOUND, FIX, BRANCH, CLOSE, OPEN, RESUME, FINISH = range(9)
ONE, WEIGHT_BITS = 1 << 36, 40
ROUNDING_OF_A_LIMIT = 3
"""The checker rounds the most that a scenario may weigh down by less than this."""


class Trail(State):
    search: Search
    words: Keys
    count: int
    final: int
    """The words before this place stay, and the rest are the draft."""
    enough: int
    """With this many words, the dive ends after the current node."""
    round_room: int
    """The most words that one round of fixings, and the bounds that follow it, can take."""
    depth: int
    """The branchings whose 0-child is still to come, or -1 once the dive is complete."""
    bound: float
    """What the words prove of the current node. It may be less than the search knows."""
    has_latest: bool
    """Whether the last weights are those of the node's latest proposal."""
    settle: int
    """A callback for a node whose bound the words do not prove. It makes the two agree."""
    is_closing: bool
    """For that callback: whether the node is about to become a leaf."""

    greatest_shares: Floats
    """For each scenario, the most that it may weigh. A proposal's further rows are rules."""
    rule_rows: Indices
    """Where the proof's table has each of those rules."""
    rule_factors: Floats
    """What turns a proposal's weight on each into a weight on that row."""
    sparse_factors: Floats
    """The same for the multipliers that an outer relaxation gives to the sparse rules."""
    rules_hold_first_scenario: bool
    """Whether a weight on a rule is also one on the first scenario; see core/oracles.py."""

    loss: float
    """The most that rounding takes off a bound whose scenarios have all the weight."""
    loss_per_rule: float
    """What the rounding of a rule's weight adds to that."""
    most_lost: float
    """The most that rounding can have taken off a leaf's bound, counted from the cutoff down."""

    # For tours
    last_weights: Keys
    """A copy of the last record of weights, which may be from another node."""
    lp: Lp
    offset: float
    """What the LP takes off every cost."""
    grid: float
    """How many of the proof's units make one unit of cost."""
    greatest_duals: float


@kernel
def _put(trail: Trail, word: int) -> None:
    trail.words[trail.count] = word
    trail.count += 1


@kernel
def _put_weight(trail: Trail, row: int, weight: int) -> None:
    if weight > 0:
        _put(trail, row << WEIGHT_BITS | weight)


@kernel
def _write_weights(trail: Trail, proposal: Multipliers) -> float:
    """Write them as whole numbers, and return the share of ONE that the scenarios have got."""
    scenarios, on_scenarios, on_rules, on_first = len(trail.greatest_shares), 0.0, 0.0, 0.0
    for k in range(proposal.count):
        row, weight = int64(proposal.scenarios[k]), max(proposal.weights[k], 0.0)
        if row >= scenarios:
            on_rules += weight * trail.rule_factors[row - scenarios]
        if row < scenarios or trail.rules_hold_first_scenario:
            on_scenarios += weight
            on_first += weight if row == 0 or row >= scenarios else 0.0
    sparse = trail.search.rules.proposal
    for k in range(sparse.count):
        on_rules += sparse.weights[k] * trail.sparse_factors[sparse.scenarios[k]]
    scale = (1 - 1e-12) * ONE / (on_scenarios + on_rules)
    start, share = trail.count, int64(scale * on_scenarios)
    _put(trail, int64(WEIGH))
    left = share - _put_scenario(trail, int64(0), scale * on_first, share, share)
    for k in range(proposal.count):
        row, weight = int64(proposal.scenarios[k]), scale * proposal.weights[k]
        if row >= scenarios:
            rule = row - scenarios
            _put_weight(
                trail, int64(trail.rule_rows[rule]), int64(weight * trail.rule_factors[rule])
            )
        elif row > 0:
            left -= _put_scenario(trail, row, weight, share, left)
    for k in range(sparse.count):
        weight = scale * sparse.weights[k] * trail.sparse_factors[sparse.scenarios[k]]
        _put_weight(trail, int64(trail.rule_rows[sparse.scenarios[k]]), int64(weight))
    # What rounding has left over goes to the row of least costs, which may take any weight.
    _put_weight(trail, scenarios, left)
    trail.words[start] |= (trail.count - start - 1) << 4
    return scale * on_scenarios / ONE  # Rounded, it would scale large duals out of step.


@kernel
def _put_scenario(trail: Trail, row: int, wanted: float, share: int, left: int) -> int:
    most = int64(trail.greatest_shares[row] * share) - ROUNDING_OF_A_LIMIT
    weight = max(min(int64(wanted), most, left), 0)
    _put_weight(trail, row, weight)
    return weight


@kernel
def _write_duals(trail: Trail, share: float) -> bool:
    """Write those of the tour's LP, unless they are too large for the checker."""
    lp, words, unit = trail.lp, trail.words, share * trail.grid
    nodes, start, total = lp.nodes, trail.count, abs(trail.offset) * lp.nodes
    for i in range(lp.rows):
        total += abs(lp.reduced[i]) * (nodes if i >= nodes and lp.reduced[i] < 0 else 1)
    if not total * unit < trail.greatest_duals:
        return False
    _put(trail, int64(DUALS))
    for node in range(nodes):
        _put(trail, int64((lp.reduced[node] + trail.offset / 2) * unit))
    for i in range(nodes, lp.rows):
        dual = int64(lp.reduced[i] * unit)
        if dual < 0:  # The cut's upper limit follows from the degrees, so these take its dual.
            for node in range(nodes):
                words[start + 1 + node] += dual * lp.inside[node, i]
        elif dual > 0:
            words[start] += 1 << 4
            _put(trail, dual)
            for node in range(nodes):
                if node % 64 == 0:
                    _put(trail, int64(0))
                words[trail.count - 1] |= int64(lp.inside[node, i]) << (node % 64)
    return True


@kernel
def _write_proposal(trail: Trail, recording: Recording) -> bool:
    """Return whether the checker can prove from it what the search has proven."""
    start = trail.count
    share = _write_weights(trail, trail.search.node.proposal)
    _note_loss(trail, share, recording.bound)
    if not recording.needs_outer:
        return True
    for k in range(trail.count - start):
        trail.last_weights[k] = trail.words[start + k]
    return recording.is_by_outer and _write_duals(trail, share)


@kernel
def _note_loss(trail: Trail, share: float, bound: float) -> None:
    """The checker divides by the scenarios' share, and so enlarges what rounding has lost."""
    proposal, loss = trail.search.node.proposal, trail.loss
    loss += trail.loss_per_rule * trail.search.rules.proposal.count
    if len(trail.rule_factors) > 0:
        for k in range(proposal.count):
            loss += trail.loss_per_rule * (proposal.scenarios[k] >= len(trail.greatest_shares))
    spare = bound - trail.search.best.cutoff if bound > trail.search.best.cutoff else 0.0
    trail.most_lost = max(trail.most_lost, loss / max(share, 1 / ONE) - spare)


@kernel
def _write_reason(trail: Trail) -> None:
    """All weight on the rule that is being propagated. Its fixings need no other kind of step."""
    _put(trail, int64(WEIGH | 1 << 4))
    _put_weight(trail, int64(trail.rule_rows[trail.search.rules.reason]), int64(ONE))
    trail.has_latest = False


@kernel
def proved(trail: Trail, recording: Recording) -> int:
    search, trail.has_latest = trail.search, False
    if search.rules.reason != NONE:
        _write_reason(trail)
        _put(trail, int64(BOUND))
        trail.bound = recording.bound
    elif recording.bound > search.bound:
        draft, end = trail.final, trail.count
        trail.has_latest = _write_proposal(trail, recording)
        if trail.has_latest:
            _put(trail, int64(BOUND))
            trail.bound = recording.bound
        elif trail.bound >= search.bound:
            # These weights are only for `settle`, so the draft that proves something must stay.
            draft = trail.final = end
        for k in range(trail.count - end):
            trail.words[draft + k] = trail.words[end + k]
        trail.count -= end - draft
    return 1


@kernel
def fixes(trail: Trail, recording: Recording) -> int:
    """Decline them if their prices cannot be recorded, or if another round might not fit."""
    end = trail.count
    if end + trail.round_room > len(trail.words):
        return 0
    if trail.search.rules.reason != NONE:
        _write_reason(trail)
        return 1
    if not (trail.has_latest or _write_proposal(trail, recording)):
        trail.count = end
        return 0
    trail.has_latest = True
    return 1


@kernel
def fixed(trail: Trail, recording: Recording) -> int:
    node = trail.search.node
    _put(trail, FIX | (2 * recording.variable + node.fixed[recording.variable]) << 4)
    trail.final = trail.count
    return 1


@kernel
def branches(trail: Trail, recording: Recording) -> int:
    trail.is_closing = False
    if trail.bound < trail.search.bound and not call(trail.settle, trail, trail):
        return 0
    _put(trail, BRANCH | recording.variable << 4)
    trail.depth += 1
    _end_node(trail)
    return 1


@kernel
def closes(trail: Trail, recording: Recording) -> int:
    search, trail.is_closing = trail.search, True
    if trail.bound < search.bound or search.bound < search.best.cutoff:
        if not call(trail.settle, trail, trail):
            return 0
        note_pruned(search, search.bound)
    else:
        _put(trail, int64(CLOSE))
    trail.depth -= 1
    if trail.depth >= 0:
        trail.bound = search.open.bounds[trail.depth]
    _end_node(trail)
    return 1


@kernel
def _end_node(trail: Trail) -> None:
    trail.final, trail.has_latest = trail.count, False
    if trail.count >= trail.enough:
        trail.search.last_iteration = 0.0
