"""Minimise `means @ w + |w @ risks|` over weights w that are non-negative and sum to 1.

As in Wolfe's method for the nearest point of a polytope, the weights move to the minimiser over
the affine hull of the active vertices. A vertex leaves when its weight reaches 0, and enters when
it is cheaper than the others under the worst costs. Risks that cancel are no special case.
"""

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.compiled.jit import int64, kernel
from robustbench.core.compiled.simd import aligned_zeros
from robustbench.core.compiled.state import Matrix, State, Variables
from robustbench.core.compiled.vectors import add_multiple, add_rows, copy, dot, fill
from robustbench.core.tolerance import ROUNDING

NOISE = 1e-13
"""A vector that has shrunk to this share of its length is taken for 0."""


class ActiveSet(State):
    width: int
    """The length of a risk, padded to whole vectors."""
    means: Floats
    risks: Matrix
    gap: float
    direction: Floats
    """The dual solution. It lies in the unit ball, and `means + risks @ direction` are costs."""

    # The rest has an entry for each active vertex.
    count: int
    active: Variables
    weights: Floats
    axes: Matrix
    """From 1 on, an orthonormal basis of the risks less the first one."""
    triangle: Matrix
    """Row k holds the coordinates of active vertex k on those axes."""
    slopes: Floats
    """How fast the mean rises along each axis."""
    factored: int
    """For how many active vertices the last three are up to date."""
    coordinates: Floats
    move: Floats


def make_active_set(width: int, vertices: int, gap: float) -> ActiveSet:
    state = ActiveSet(width=width, gap=gap, direction=aligned_zeros(width))
    state.risks, state.axes = aligned_zeros(vertices, width), aligned_zeros(vertices, width)
    state.active, state.triangle = np.zeros(vertices, np.uint32), np.zeros((vertices, vertices))
    state.means, state.weights, state.slopes, state.coordinates, state.move = np.zeros(
        (5, vertices)
    )
    return state


@kernel
def _orthonormalise(state: ActiveSet, vector: Floats, coordinates: Floats, count: int) -> float:
    """Split off the part along the first axes, and return the length of the rest.

    The rest is left in `vector`, with a length of 1 or 0.
    """
    width, axes = state.width, state.axes
    whole = length = np.sqrt(dot(vector, vector, width))
    for k in range(count):
        coordinates[k] = 0.0
    for _ in range(2):
        for k in range(1, count):
            part = dot(axes[k], vector, width)
            coordinates[k] += part
            add_multiple(vector, -part, axes[k], width)
        length = np.sqrt(dot(vector, vector, width))
        if length > 0.01 * whole:
            break  # Only cancellation calls for a second pass.
    factor = 1.0 / length if length > NOISE * whole else 0.0
    for i in range(width):
        vector[i] *= factor
    return max(length, NOISE * whole, 1e-30)


@kernel
def _factor(state: ActiveSet) -> None:
    """A risk that depends on the others gets a tiny axis of its own, whose slope is huge."""
    first, slopes = state.active[0], state.slopes
    for k in range(max(state.factored, 1), state.count):
        v, axis, coordinates = state.active[k], state.axes[k], state.triangle[k]
        copy(axis, state.risks[v], state.width)
        add_multiple(axis, -1.0, state.risks[first], state.width)
        coordinates[k] = _orthonormalise(state, axis, coordinates, k)
        rise = state.means[v] - state.means[first]
        for j in range(1, k):
            rise -= coordinates[j] * slopes[j]
        slopes[k] = rise / coordinates[k]
    state.factored = state.count


@kernel
def _aim(state: ActiveSet) -> bool:
    """Set `move` and `direction` for the minimiser over the affine hull.

    If the mean falls faster than the risk can grow, there is none. The answer is then False, and
    `move` leads downhill for ever.
    """
    count, slopes, move, direction = state.count, state.slopes, state.move, state.direction
    room = 1.0
    for k in range(1, count):
        room -= slopes[k] ** 2
        move[k] = -slopes[k]
    if room > 0.0:
        copy(direction, state.risks[state.active[0]], state.width)
        least_risk = _orthonormalise(state, direction, state.coordinates, count)
        share = np.sqrt(room)
        for i in range(state.width):
            direction[i] *= share
        for k in range(1, count):
            add_multiple(direction, -slopes[k], state.axes[k], state.width)
            move[k] = -slopes[k] * least_risk / share - state.coordinates[k]
    # So far `move` is a point or a ray on the axes. Back substitution turns it into weights.
    move[0] = 1.0 if room > 0.0 else 0.0
    for k in range(count - 1, 0, -1):
        move[k] /= state.triangle[k, k]
        move[0] -= move[k]
        for j in range(1, k):
            move[j] -= move[k] * state.triangle[k, j]
    if room > 0.0:
        for k in range(count):
            move[k] -= state.weights[k]
    return room > 0.0


@kernel
def deactivate(state: ActiveSet, place: int) -> None:
    state.count -= 1
    state.factored = min(state.factored, place)
    for k in range(place, state.count):
        state.active[k], state.weights[k] = state.active[k + 1], state.weights[k + 1]


@kernel
def _step(state: ActiveSet) -> bool:
    """True if it reaches the minimiser over the affine hull. If not, a vertex leaves."""
    _factor(state)
    weights, move = state.weights, state.move
    length, blocking, total = 1.0 if _aim(state) else np.inf, int64(-1), 0.0
    for k in range(state.count):
        if move[k] < 0.0 and weights[k] + length * move[k] < -NOISE:
            length, blocking = weights[k] / -move[k], k
    for k in range(state.count):
        weights[k] = max(weights[k] + length * move[k], 0.0)
        total += weights[k]
    for k in range(state.count):
        weights[k] /= total
    if blocking >= 0:
        deactivate(state, blocking)
    return blocking < 0


@kernel
def _value(state: ActiveSet) -> float:
    risk, mean = state.axes[0], 0.0  # No axis has the number 0.
    fill(risk, 0.0, state.width)
    add_rows(risk, state.risks, state.active, state.weights, state.count, state.width)
    for k in range(state.count):
        mean += state.weights[k] * state.means[state.active[k]]
    return mean + np.sqrt(dot(risk, risk, state.width))


@kernel
def activate(state: ActiveSet, vertex: int, weight: float) -> None:
    state.active[state.count], state.weights[state.count] = vertex, weight
    state.count += 1


@kernel
def solve(state: ActiveSet, vertices: int) -> bool:
    """From weights that sum to 1 to the optimum, which its duality gap proves. False on trouble."""
    for _ in range(20 + 10 * vertices):
        if not _step(state):
            continue
        cheapest, lowest = int64(0), np.inf
        for v in range(vertices):
            cost = state.means[v] + dot(state.risks[v], state.direction, state.width)
            if cost < lowest:
                cheapest, lowest = v, cost
        value = _value(state)
        if value - lowest <= state.gap + ROUNDING * abs(value):
            return True
        for k in range(state.count):
            if state.active[k] == cheapest:
                return False
        activate(state, cheapest, 0.0)
    return False
