"""A grid of generated instances."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.instances import document as documents
from robustbench.instances import files, tsplib
from robustbench.instances.classes import Family, find_class
from robustbench.instances.generator import Generator, whole_number
from robustbench.instances.instance import MAX_SUITE, Instance
from robustbench.instances.recipe import (
    MAX_DRAW,
    MAX_SEED,
    PAPER_SEED,
    PROBLEMS,
    UNCERTAINTIES,
    Recipe,
    check_kinds,
)
from robustbench.uncertainty.registry import SETS

_GRID = ("nodes", "scenarios", "beta", "draws", "tsplib", "seeds", "size", "shape")


@dataclass(frozen=True)
class Suite:
    """Every combination of the values. Each message starts with the field at fault.

    An empty field takes the starter suite's values: spanning trees with 10 scenarios, 20 and 30
    nodes (12 for any other problem or set), beta 1 to 3, draws 1 to 10. A class brings its own.
    """

    problem: str = ""
    nodes: Sequence[int] = ()
    scenarios: Sequence[int] = ()
    beta: Sequence[float] = ()
    draws: Sequence[int] = ()
    tsplib: Sequence[str] = ()
    """Names or files. Beside them, random graphs are made only if `nodes` is given."""
    uncertainty: str = ""
    seeds: Sequence[int] = ()
    """Of the scenarios' random numbers; the paper's is 2."""
    unit_vector: bool = False
    """Tour scenarios as the paper's text has them, not as its Table 5 does."""
    size: Sequence[int] = ()
    """Asks for a `Family` in place of the paper's recipe, as `shape` and any other kind do."""
    shape: Sequence[float] = ()
    class_name: str | None = None

    def __post_init__(self) -> None:
        found = find_class(self.class_name, self.problem, self.uncertainty)
        object.__setattr__(self, "problem", found.problem)
        object.__setattr__(self, "uncertainty", found.uncertainty)
        for key in _GRID:
            object.__setattr__(self, key, _distinct(key, getattr(self, key)))
        self.generators()

    def generators(self) -> Sequence[Generator]:
        has_recipe = self.problem in PROBLEMS and self.uncertainty in UNCERTAINTIES
        if self.size or self.shape or self.class_name or not has_recipe:
            return self.families()
        return self.recipes()

    def names(self) -> list[str]:
        return [generator.name for generator in self.generators()]

    def families(self) -> list[Family]:
        kind = SETS[self.uncertainty]
        unused = ["beta", "tsplib", "seeds", "unit_vector"]
        unused += ["nodes"] if self.size or self.problem not in PROBLEMS else []
        unused += ["scenarios"] if self.shape or kind.shape.name != "scenarios" else []
        if key := next((key for key in unused if getattr(self, key)), None):
            raise InputError(
                f"{key}: does not apply to a family; give size, {kind.shape.name} and draws"
            )
        default = find_class(self.class_name, self.problem, self.uncertainty)
        sizes = self.size or self.nodes or (default.size,)
        shapes = self.shape or self.scenarios or (default.shape,)
        draws = self.draws or range(1, 11)
        _check_total(len(sizes) * len(shapes) * len(draws))
        return [
            Family(self.problem, size, self.uncertainty, shape, draw, self.class_name)
            for size, shape, draw in product(sizes, shapes, draws)
        ]

    def sources(self) -> dict[str, str]:
        """What was given for each TSPLIB name."""
        return {tsplib.name_of(source): source for source in self.tsplib}

    def recipes(self) -> list[Recipe]:
        check_kinds(self.problem, self.uncertainty, self.unit_vector, bool(self.tsplib))
        if self.draws and self.tsplib and not self.nodes:
            raise InputError("draws: apply only to random graphs, not to TSPLIB files")
        for key, most in (("draws", MAX_DRAW), ("seeds", MAX_SEED)):
            for value in getattr(self, key):
                whole_number(key, value, 1, most)
        if len(self.sources()) < len(self.tsplib):
            raise InputError("tsplib: two of the files have the same name; rename one")
        finite = self.uncertainty == "scenarios"
        starter = (20, 30) if finite and self.problem == "mst" else (12,)
        sizes = self.nodes or (() if self.tsplib else starter)
        draws = self.draws or range(1, 11)
        counts: Sequence[int | None] = self.scenarios or ((10,) if finite else (None,))
        costs = (counts, self.beta or (1, 2, 3), self.seeds or (PAPER_SEED,))
        _check_total((len(sizes) * len(draws) + len(self.tsplib)) * math.prod(map(len, costs)))
        graphs: list[tuple[Any, Any, Sequence[Any]]] = [(size, None, draws) for size in sizes]
        graphs += [(None, name, [None]) for name in self.sources()]
        shared: dict[str, Any] = {"uncertainty": self.uncertainty, "unit_vector": self.unit_vector}
        return [
            Recipe(self.problem, beta, nodes, draw, name, scenarios=count, seed=seed, **shared)
            for nodes, name, its_draws in graphs
            for count, beta, seed, draw in product(*costs, its_draws)
        ]


def build(name: str) -> Instance:
    """The instance of a name such as mst-n20-m10-b1-d1 or tsp-gr17-m10-b1."""
    recipe = Recipe.from_name(name)
    if recipe.tsplib:
        recipe = replace(recipe, distances=tsplib.distances(recipe.tsplib))
    return recipe.build()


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

    def completed(generator: Generator) -> Generator:
        if isinstance(generator, Recipe) and generator.tsplib:
            return replace(generator, distances=read(generator.tsplib))
        return generator

    def has_its_distances(found: Generator) -> bool:
        if not isinstance(found, Recipe) or found.distances is None:
            return True
        # The paper's matrices are known by their checksums, so no TSPLIB file is needed.
        name = str(found.tsplib)
        is_known = sources[name] == name and tsplib.is_paper_matrix(name, found.distances)
        return is_known or np.array_equal(found.distances, read(name))

    def is_missing(generator: Generator, path: Path) -> bool:
        if overwrite or not path.exists():
            return True
        with files.keeping():
            header = files.read_header(path)
        found = documents.generator_in(header.document)
        if found is None:
            return True  # Data without a generator is compared by its checksum when it is written.
        if found != generator or not has_its_distances(found):
            with files.keeping():
                raise InputError(f"{path} already holds different data")
        return explicit and not header.explicit

    planned = {Path(out) / f"{each.name}{files.SUFFIX}": each for each in suite.generators()}
    missing = {path: completed(each) for path, each in planned.items() if is_missing(each, path)}
    for path, generator in (planned | missing).items():
        if path in missing:
            document = documents.describe(generator.build(), generator, explicit=explicit)
            files.write_document(document, path, overwrite=overwrite)
        elif verify:
            with files.keeping():
                files.read_instance(path)
        if progress is not None:
            progress(generator.name)
    return list(planned)


def _check_total(total: int) -> None:
    if total > MAX_SUITE:
        raise InputError(f"the suite has {total:,} instances, past the limit of {MAX_SUITE:,}")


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
