"""A config: from its text to its experiments."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from robustbench.campaign.record import MOST_REPEATS, Budget
from robustbench.core.errors import InputError
from robustbench.instances.files import find_instances
from robustbench.instances.recipe import whole_number
from robustbench.instances.suite import Suite
from robustbench.solvers.config import SolverConfig, configure_each, configure_program

# --------------------------------------------------------------------------------------------------
# A config's TOML text, within limits. Python's parser recurses, and is quadratic in a long key.


MAX_BYTES = 1_000_000
MAX_DEPTH = 20
"""Of brackets, of the parts of a dotted key, and of configs that include each other."""
MAX_WORD = 100
"""Characters of a number, or of a key without quotation marks."""

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*""",
    re.DOTALL,
)


def _read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        text = data.decode("utf-8-sig")
        _check_limits(text)
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"not a TOML file in UTF-8: {error}") from None


def _check_limits(text: str) -> None:
    skeleton = _STRING_OR_COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(skeleton.split("\n"), 1):
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"line {number}: brackets nest past the limit of {MAX_DEPTH}")
        if any(piece.count(".") >= MAX_DEPTH for piece in re.split("[,=]", line)):
            raise InputError(f"line {number}: a key has more than the limit of {MAX_DEPTH} parts")
        if any(len(word) > MAX_WORD for word in re.findall(r"\w+", line)):
            raise InputError(
                f"line {number}: a number or key is longer than the limit of {MAX_WORD} characters"
            )


# --------------------------------------------------------------------------------------------------
# Reading and checking a config: a TOML file that says which solvers run on which instances.


VERSION = 1
MAX_EXPERIMENTS = 1000
_LIMITS = ("time_limit", "memory_limit")


@dataclass(frozen=True)
class Experiment:
    name: str
    suites: list[Suite]
    files: list[Path]
    configs: list[SolverConfig]
    budget: Budget
    repeats: int | None = None


def bundled_configs() -> dict[str, Path]:
    """A wheel carries them inside the package; a checkout has them beside it."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_config(name: str, beside: Path = Path()) -> Path:
    path, bundled = Path(name), bundled_configs()
    if (beside / path).is_file():
        return beside / path
    if path.parent in (Path(), Path("configs")) and path.name.removesuffix(".toml") in bundled:
        return bundled[path.name.removesuffix(".toml")]
    raise InputError(f"{name}: no such config file; the bundled ones are {', '.join(bundled)}")


def read_config(path: Path, including: Sequence[Path] = ()) -> list[Experiment]:
    """Raises InputError, with the key at fault, for anything that could not run."""
    with _at(str(path)):
        if path.resolve() in including:
            raise InputError("it includes itself")
        if len(including) > MAX_DEPTH:
            raise InputError(f"includes nest past the limit of {MAX_DEPTH}")
        content = _parse(path)
        _check_keys(content, ("version", "include", "experiment", "repeats", *_LIMITS))
        budget, repeats = Budget(**_limits(content)), _repeats(content, None)
        experiments = []
        for name in _items(content, "include", str):
            with _at("include"):
                included = read_config(find_config(name, path.parent), [*including, path.resolve()])
            experiments += [
                replace(
                    each,
                    budget=replace(each.budget, **_limits(content)),
                    repeats=repeats or each.repeats,
                )
                for each in included
            ]
            if len(experiments) > MAX_EXPERIMENTS:
                raise InputError(
                    f"it includes more than the limit of {MAX_EXPERIMENTS} experiments"
                )
        for number, table in enumerate(_items(content, "experiment", dict), 1):
            with _at(f"experiment {number}"):
                experiment = _experiment(table, budget, path.parent, f"experiment {number}")
                experiments.append(replace(experiment, repeats=_repeats(table, repeats)))
        if not experiments:
            raise InputError("it needs an [[experiment]] or an include")
        return experiments


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    content = _read_toml(path)
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"version: the file must begin with `version = {VERSION}`")
    if version > VERSION:
        raise InputError(
            f"version: it is {version}, but this robustbench reads only up to {VERSION}; "
            "upgrade robustbench"
        )
    return content


def _check_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {key!r}; the keys here are {', '.join(known)}")


def _limits(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: table[key] for key in _LIMITS if key in table}


def _repeats(table: Mapping[str, Any], default: int | None) -> int | None:
    if "repeats" not in table:
        return default
    return whole_number("repeats", table["repeats"], 1, MOST_REPEATS)


def _items(table: Mapping[str, Any], key: str, *kinds: type) -> list[Any]:
    """A single value stands for a list of one."""
    value = table.get(key, [])
    items = value if isinstance(value, list) else [value]
    words: dict[type, str] = {str: "text", dict: "a table"}
    for item in items:
        if not isinstance(item, kinds):
            raise InputError(f"{key}: {item!r} is not {' or '.join(words[k] for k in kinds)}")
    if key in table and not items:
        raise InputError(f"{key}: the list is empty")
    return items


def _experiment(table: dict[str, Any], budget: Budget, folder: Path, name: str) -> Experiment:
    _check_keys(table, ("name", "solvers", "instances", "files", "repeats", *_LIMITS))
    configs, suites = [], []
    for entry in _items(table, "solvers", str, dict):
        with _at("solvers"):
            configs += _solvers({"name": entry} if isinstance(entry, str) else entry, folder)
    for entry in _items(table, "instances", dict):
        with _at("instances"):
            suites.append(_suite(entry, folder))
    paths = [folder / path for path in _items(table, "files", str)]
    with _at("files"):
        files = find_instances(paths) if paths else []
    if not configs:
        raise InputError("the key 'solvers' is missing")
    if not suites and not files:
        raise InputError("the key 'instances' or 'files' is missing")
    name = str(table.get("name", name))
    return Experiment(name, suites, files, configs, replace(budget, **_limits(table)))


def _solvers(table: dict[str, Any], folder: Path) -> list[SolverConfig]:
    options = dict(table)
    solver, shown = options.pop("name", None), options.pop("display_name", None)
    if not isinstance(solver, str):
        raise InputError(f"the key 'name' must give the solver in {table!r}")
    if "command" in options:
        _check_keys(table, ("name", "display_name", "command"))
        if not isinstance(table["command"], list):
            raise InputError('command: it must be a list, such as ["./solver", "{instance}"]')
        configs = [configure_program(solver, _items(table, "command", str), folder)]
    else:
        configs = configure_each(solver, options)
    if shown is not None and not (isinstance(shown, str) and shown.strip()):
        raise InputError(f"display_name: {shown!r} is not a name")
    if shown and len(configs) > 1:
        raise InputError(f"display_name: {shown!r} cannot stand for {len(configs)} configurations")
    return [replace(config, display_name=shown) for config in configs]


def _suite(table: dict[str, Any], folder: Path) -> Suite:
    _check_keys(table, [field.name.removesuffix("_name") for field in fields(Suite)])
    for key, value in table.items():
        if value == []:  # Suite would take it to mean its default.
            raise InputError(f"{key}: the list is empty")
    values = dict(table)
    values["class_name"] = values.pop("class", None)  # Python keeps that word for itself.
    if isinstance(values.get("draws"), str):
        values["draws"] = _range(values["draws"])
    values["tsplib"] = [
        str(folder / name) if (folder / name).is_file() else name
        for name in _items(table, "tsplib", str)
    ]
    return Suite(**values)


def _range(text: str) -> range:
    match = re.fullmatch(r"(\d{1,18})-(\d{1,18})", text)
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f'draws: {text!r} is not a list of numbers or a range such as "1-10"')
    return range(int(match[1]), int(match[2]) + 1)
