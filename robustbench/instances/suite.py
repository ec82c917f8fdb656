"""A grid of generated instances."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.instances import document as documents
from robustbench.instances import files, tsplib
from robustbench.instances.instance import Instance
from robustbench.instances.limits import MAX_SUITE
from robustbench.instances.recipe import (
    MAX_DRAW,
    MAX_SEED,
    PAPER_SEED,
    Recipe,
    check_kinds,
    whole_number,
)

_GRID = ("nodes", "scenarios", "beta", "draws", "tsplib", "seeds")


@dataclass(frozen=True)
class Suite:
    """Every combination of the values. Each message starts with the field at fault.

    An empty field takes the starter suite's values: 20 and 30 nodes for spanning trees with
    scenarios and else 12, 10 scenarios, beta 1 to 3, draws 1 to 10.
    """

    problem: str = "mst"
    nodes: Sequence[int] = ()
    scenarios: Sequence[int] = ()
    beta: Sequence[float] = ()
    draws: Sequence[int] = ()
    tsplib: Sequence[str] = ()
    """Names or files. Beside them, random graphs are made only if `nodes` is given."""
    uncertainty: str = "scenarios"
    seeds: Sequence[int] = ()
    """Of the scenarios' random numbers; the paper's is 2."""
    unit_vector: bool = False
    """Tour scenarios as the paper's text has them, not as its Table 5 does."""

    def __post_init__(self) -> None:
        for key in _GRID:
            object.__setattr__(self, key, _distinct(key, getattr(self, key)))
        check_kinds(self.problem, self.uncertainty, self.unit_vector, bool(self.tsplib))
        if self.draws and self.tsplib and not self.nodes:
            raise InputError("draws: apply only to random graphs, not to TSPLIB files")
        for key, most in (("draws", MAX_DRAW), ("seeds", MAX_SEED)):
            for value in getattr(self, key):
                whole_number(key, value, 1, most)
        if len(self.sources()) < len(self.tsplib):
            raise InputError("tsplib: two of the files have the same name; rename one")
        self.recipes()

    def names(self) -> list[str]:
        return [recipe.name for recipe in self.recipes()]

    def sources(self) -> dict[str, str]:
        """What was given for each TSPLIB name."""
        return {tsplib.name_of(source): source for source in self.tsplib}

    def recipes(self) -> list[Recipe]:
        finite = self.uncertainty == "scenarios"
        starter = (20, 30) if finite and self.problem == "mst" else (12,)
        sizes = self.nodes or (() if self.tsplib else starter)
        draws = self.draws or range(1, 11)
        counts: Sequence[int | None] = self.scenarios or ((10,) if finite else (None,))
        costs = (counts, self.beta or (1, 2, 3), self.seeds or (PAPER_SEED,))
        total = (len(sizes) * len(draws) + len(self.tsplib)) * math.prod(map(len, costs))
        if total > MAX_SUITE:
            raise InputError(f"the suite has {total:,} instances, past the limit of {MAX_SUITE:,}")
        graphs: list[tuple[Any, Any, Sequence[Any]]] = [(size, None, draws) for size in sizes]
        graphs += [(None, name, [None]) for name in self.sources()]
        return [
            Recipe(
                self.problem,
                beta,
                nodes,
                draw,
                name,
                self.uncertainty,
                count,
                seed,
                self.unit_vector,
            )
            for nodes, name, its_draws in graphs
            for count, beta, seed, draw in product(*costs, its_draws)
        ]


def build(name: str) -> Instance:
    """The instance of a name such as mst-n20-m10-b1-d1 or tsp-gr17-m10-b1."""
    recipe = Recipe.from_name(name)
    return recipe.build(tsplib.distances(recipe.tsplib) if recipe.tsplib else None)


def generate(
    suite: Suite,
    out: Path,
    progress: Callable[[str], object] | None = None,
    *,
    explicit: bool = False,
    overwrite: bool = False,
    verify: bool = False,
    library: tsplib.Library | None = None,
) -> list[Path]:
    """Write the suite's missing files, and return the paths of all.

    Missing TSPLIB files, sizes past the limit and other recipes in `out` stop it before anything is
    written. With `verify`, files that are there already are built again to test their checksums.
    `progress` is called with each instance's name once its file is done.
    """
    sources = suite.sources()
    read = cache(lambda name: tsplib.distances(sources[name], library))

    def holds(header: files.InstanceFile, recipe: Recipe) -> bool:
        found, distances = documents.recipe_in(header.document)
        if found != recipe or distances is None:
            return found == recipe
        # The paper's matrices are known by their checksums, so no TSPLIB file is needed.
        name = str(recipe.tsplib)
        known = sources[name] == name and tsplib.is_paper_matrix(name, distances)
        return known or np.array_equal(distances, read(name))

    def is_missing(recipe: Recipe, path: Path) -> bool:
        if overwrite or not path.exists():
            return True
        with files.keeping():
            header = files.read_header(path)
        if holds(header, recipe):
            return explicit and not header.explicit
        if "recipe" in header.document:
            with files.keeping():
                raise InputError(f"{path} already holds different data")
        return True  # Data without a recipe is compared by its checksum when it is written.

    paths = {recipe: Path(out) / f"{recipe.name}{files.SUFFIX}" for recipe in suite.recipes()}
    missing: dict[Recipe, Floats | None] = {}
    for recipe, path in paths.items():
        if is_missing(recipe, path):
            missing[recipe] = read(recipe.tsplib) if recipe.tsplib else None
            recipe.node_count(missing[recipe])
    for recipe, path in paths.items():
        if recipe in missing:
            instance = recipe.build(missing[recipe])
            document = documents.describe(instance, recipe, missing[recipe], explicit=explicit)
            files.write_document(document, path, overwrite=overwrite)
        elif verify:
            with files.keeping():
                files.read_instance(path)
        if progress is not None:
            progress(recipe.name)
    return list(paths.values())


def _distinct(key: str, values: Any) -> tuple[Any, ...]:
    """A list, a range or a single value as a tuple without repeats."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    values = list(islice(values, MAX_SUITE + 1))
    if len(values) > MAX_SUITE:
        raise InputError(f"{key}: more values than the limit of {MAX_SUITE:,} instances")
    for value in values:
        if isinstance(value, list | dict | bool | None):
            raise InputError(f"{key}: {value!r} is not a value that it can take")
    return tuple(dict.fromkeys(str(v) if isinstance(v, Path) else v for v in values))
