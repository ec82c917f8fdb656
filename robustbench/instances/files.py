"""Finding, reading and writing instance files."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from robustbench.core.errors import InputError
from robustbench.core.files import decode, read_bytes, write_atomically
from robustbench.instances import document as documents
from robustbench.instances.content import checksum_of, content_of, restore
from robustbench.instances.document import Document
from robustbench.instances.instance import MAX_FILE_BYTES, Instance

SUFFIX = ".json"
COLUMNS = (
    *("problem", "nodes", "edges", "scenarios", "beta", "draw"),
    *("uncertainty", "tsplib", "paper", "size", "shape"),
)


@dataclass(frozen=True)
class InstanceFile:
    """An instance file that was read but not yet built. It needs no file to `load`."""

    name: str
    checksum: str
    path: Path
    columns: dict[str, Any] = field(compare=False)
    """What a table of runs says about the instance; None where a column does not apply."""
    document: Document = field(repr=False, compare=False)

    @property
    def explicit(self) -> bool:
        return "problem" in self.document

    @property
    def parameters(self) -> dict[str, Any]:
        """What its maker says about it. The checksum leaves these out, as it does the name."""
        return self.document.get("parameters", {})

    def as_plain_json(self, instance: Instance) -> str:
        """The same file with its data as nested lists. `instance` is what `load` gave."""
        generator = documents.generator_in(self.document)
        plain = documents.describe(instance, generator, parameters=self.parameters, plain=True)
        return documents.render(plain)

    def load(self) -> Instance:
        with _blaming(self.path):
            generator = documents.generator_in(self.document)
            if self.explicit or generator is None:
                content = documents.content_in(self.document)
                instance = restore(self.name, content)
            else:
                instance = generator.build()
                content = content_of(instance)
            if (actual := checksum_of(content)) != self.checksum:
                raise InputError(
                    f"wrong checksum: the file says {self.checksum[:12]}..., but its data has "
                    f"{actual[:12]}..., so it was damaged or edited"
                )
            return instance


def find_instances(paths: Iterable[Path | str]) -> list[Path]:
    """The given files and the instance files directly in the given folders, each once."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(
                f"{path}: no such file or folder; `robustbench generate` writes instances"
            )
        for file in _files_in(path) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def read_header(path: Path | str) -> InstanceFile:
    path = Path(path)
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is past the limit of {MAX_FILE_BYTES:,} bytes")
    return parse_header(read_bytes(path), path)


def parse_header(data: bytes, path: Path) -> InstanceFile:
    text = decode(data, str(path)).text
    with _blaming(path):
        document = documents.parse(text)
        columns = _columns(document)
        documents.checked_parameters(document.get("parameters", {}))
    return InstanceFile(document["name"], document["checksum"], path, columns, document)


def read_instance(path: Path | str) -> Instance:
    return read_header(path).load()


def write_instance(
    instance: Instance,
    path: Path | str,
    *,
    overwrite: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """Store the instance's data. A file that holds anything else stays, unless `overwrite`."""
    documents.check_name(instance.name)
    document = documents.describe(instance, parameters=parameters)
    write_document(document, Path(path), overwrite=overwrite)


def write_document(document: Document, path: Path, *, overwrite: bool = False) -> None:
    if path.exists() and not overwrite:
        with keeping():
            if read_header(path).checksum != document["checksum"]:
                raise InputError(f"{path} already holds different data")
    _make_folder(path.parent)
    write_atomically(path, documents.render(document))


@contextmanager
def keeping() -> Iterator[None]:
    """Adds to a complaint about an existing file what the user can do about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. It is not overwritten: delete it, or write elsewhere") from None


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: cannot be a folder, because a file is in the way") from None


def _files_in(folder: Path) -> list[Path]:
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() == SUFFIX and not path.name.startswith(".") and not path.is_dir()
    ]
    if not files:
        raise InputError(
            f"{folder}: no instance files (*{SUFFIX}) directly in this folder; "
            "`robustbench generate` writes some"
        )
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> list[Any]:
    """d2 before d10, so that small instances come first."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _columns(document: Document) -> dict[str, Any]:
    columns: dict[str, Any] = dict.fromkeys(COLUMNS) | {"paper": False}
    if generator := documents.generator_in(document):
        return columns | generator.columns
    problem, uncertainty = document["problem"], document["uncertainty"]
    return columns | {
        "problem": str(problem["kind"]),
        "nodes": int(problem["nodes"]) if "nodes" in problem else None,
        "edges": _length(problem["edges"]) if "edges" in problem else None,
        "scenarios": _length(uncertainty["costs"]) if "costs" in uncertainty else None,
        "uncertainty": str(uncertainty["kind"]),
    }


def _length(packed: Any) -> int:
    return len(packed) if isinstance(packed, list) else int(packed["shape"][0])


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn whatever a malformed document causes into one message that names its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path}: damaged: the entry {error} is missing or unknown") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError) as e:
        raise InputError(f"{path}: damaged: an entry has the wrong form ({e})") from None
