"""How often the holdout's intervals cover the true gain."""

from collections.abc import Callable

import click
import numpy as np

import robustbench as rb
from benchmarks.timing import numbers_option

ITEMS, CHOSEN = 12, 4
TRUTH = 400_000
"""So many scenarios give the true gain, with an error far below that of any holdout here."""
_RISKS = np.linspace(0, 1, ITEMS)
"""The riskier an item, the cheaper it is on average, so that the two plans differ."""

World = Callable[[np.random.Generator, int], np.ndarray]


def normal(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.normal(10 - _RISKS, 0.5 + 3 * _RISKS, (count, ITEMS))


def log_normal(rng: np.random.Generator, count: int) -> np.ndarray:
    sigma = 0.1 + 0.5 * _RISKS
    return (10 - 2 * _RISKS) * rng.lognormal(-(sigma**2) / 2, sigma, (count, ITEMS))


def jams(rng: np.random.Generator, count: int) -> np.ndarray:
    """The riskiest item is far dearer on 2 days in 100."""
    is_jammed = rng.random((count, ITEMS)) < 0.02 * _RISKS
    delays = is_jammed * rng.exponential(40, (count, ITEMS))
    return rng.normal(10 - 2 * _RISKS, 1, (count, ITEMS)) + delays


WORLDS = {"normal": normal, "log-normal": log_normal, "rare jams": jams}


def coverage(world: World, sizes: list[int], repeats: int) -> list[tuple[float, float]]:
    """For each size of a holdout, the shares of intervals that cover: the CVaR's and the mean's."""
    rng = np.random.default_rng(101)
    plan = rb.solve(rb.Selection(ITEMS, CHOSEN), world(rng, 500), criterion="cvar")
    truth = rb.evaluate(plan, world(rng, TRUTH))
    if not truth.gain:
        raise click.ClickException("the robust plan is the one that is best on average")
    shares = []
    for size in sizes:
        tests = [rb.evaluate(plan, world(rng, size)) for _ in range(repeats)]
        of_cvar = np.mean([t.interval[0] <= truth.gain <= t.interval[1] for t in tests])
        of_mean = np.mean(
            [t.mean_interval[0] <= truth.mean_gain <= t.mean_interval[1] for t in tests]
        )
        shares.append((float(of_cvar), float(of_mean)))
    return shares


@click.command()
@numbers_option("--sizes", "50,100,250,1000", "Numbers of held-out scenarios.")
@click.option("--repeats", type=click.IntRange(1), default=2000)
def holdout(sizes: list[int], repeats: int) -> None:
    """How many of 100 intervals cover the true gain in the CVaR of a tenth, and in the mean."""
    print(f"{'held-out scenarios':20}", *(f"{size:>12}" for size in sizes))
    for name, world in WORLDS.items():
        cells = (f"{100 * a:.1f}, {100 * b:.1f}" for a, b in coverage(world, sizes, repeats))
        print(f"{name:20}", *(f"{cell:>12}" for cell in cells), flush=True)
