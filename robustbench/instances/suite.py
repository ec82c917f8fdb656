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
from robustbench.instances.classes import find_class
from robustbench.instances.family import Family, check_family_kinds, starter_size
from robustbench.instances.instance import Instance
from robustbench.instances.limits import MAX_SUITE
from robustbench.instances.recipe import (
    MAX_DRAW,
    MAX_SEED,
    PAPER_SEED,
    PROBLEMS,
    UNCERTAINTIES,
    Recipe,
    check_kinds,
    whole_number,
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
        named = None if self.class_name is None else find_class(self.class_name)
        if self.problem == "":
            object.__setattr__(self, "problem", named.problem if named else "mst")
        if self.uncertainty == "":
            object.__setattr__(self, "uncertainty", named.uncertainty if named else "scenarios")
        for key in _GRID:
            object.__setattr__(self, key, _distinct(key, getattr(self, key)))
        check_family_kinds(self.problem, self.uncertainty)
        if self.is_family:
            self.families()
            return
        check_kinds(self.problem, self.uncertainty, self.unit_vector, bool(self.tsplib))
        if self.draws and self.tsplib and not self.nodes:
            raise InputError("draws: apply only to random graphs, not to TSPLIB files")
        for key, most in (("draws", MAX_DRAW), ("seeds", MAX_SEED)):
            for value in getattr(self, key):
                whole_number(key, value, 1, most)
        if len(self.sources()) < len(self.tsplib):
            raise InputError("tsplib: two of the files have the same name; rename one")
        self.recipes()

    @property
    def is_family(self) -> bool:
        has_recipe = self.problem in PROBLEMS and self.uncertainty in UNCERTAINTIES
        return bool(self.size or self.shape or self.class_name) or not has_recipe

    def names(self) -> list[str]:
        return [member.name for member in (self.families() if self.is_family else self.recipes())]

    def families(self) -> list[Family]:
        kind = SETS[self.uncertainty]
        unused = ["beta", "tsplib", "seeds", "unit_vector"]
        unused += ["nodes"] if self.size or self.problem not in PROBLEMS else []
        unused += ["scenarios"] if self.shape or kind.shape.name != "scenarios" else []
        if key := next((key for key in unused if getattr(self, key)), None):
            raise InputError(
                f"{key}: does not apply to a family; give size, {kind.shape.name} and draws"
            )
        named = find_class(self.class_name) if self.class_name else None
        sizes = self.size or self.nodes or (named.size if named else starter_size(self.problem),)
        shapes = self.shape or self.scenarios or (named.shape if named else kind.default_shape,)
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
        finite = self.uncertainty == "scenarios"
        starter = (20, 30) if finite and self.problem == "mst" else (12,)
        sizes = self.nodes or (() if self.tsplib else starter)
        draws = self.draws or range(1, 11)
        counts: Sequence[int | None] = self.scenarios or ((10,) if finite else (None,))
        costs = (counts, self.beta or (1, 2, 3), self.seeds or (PAPER_SEED,))
        _check_total((len(sizes) * len(draws) + len(self.tsplib)) * math.prod(map(len, costs)))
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
    if suite.is_family:
        return [_write(family, out, progress, explicit, overwrite) for family in suite.families()]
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


def _write(
    family: Family,
    out: Path,
    progress: Callable[[str], object] | None,
    explicit: bool,
    overwrite: bool,
) -> Path:
    path = Path(out) / f"{family.name}{files.SUFFIX}"
    if not explicit and path.exists() and not overwrite:
        with files.keeping():
            explicit = files.read_header(path).explicit
    document = documents.describe(family.build(), family, explicit=explicit)
    files.write_document(document, path, overwrite=overwrite)
    if progress is not None:
        progress(family.name)
    return path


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
