"""A hash of the user's code behind a run: a plug-in, a rule of the search, or a program.

It covers Python modules with those that they import from their own folder, and a program's words,
executable and scripts. It cannot know of installed libraries, or of files that the code opens.
"""

import ast
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import all_suffixes
from importlib.util import find_spec
from pathlib import Path

from robustbench.solvers.config import Command, SolverConfig

_DIGITS = 12
_CODE_SUFFIXES = {
    *(".py", ".pyz", ".jl", ".r", ".m", ".sh", ".js", ".ts", ".rb", ".pl", ".lua", ".go", ".c"),
    *(".java", ".jar", ".dll", ".exe", ".bat", ".ps1", ".mod", ".gms", ".mzn"),
}
"""Another argument may be a file that the program writes, such as its log."""
_INSTALLED = ("site-packages", "dist-packages")


def code_hash(config: SolverConfig) -> str:
    """Empty if all of the code is robustbench's own."""
    if config.command:
        words, files = config.command.words, _program_files(config.command)
    elif references := config.references:
        words, files = (), [file for each in references for file in _function_files(each)]
    else:
        return ""
    parts = [*words, *map(_file_hash, files)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


def executable(command: Command) -> str | None:
    """Where the program is: in the command's folder if it is given as a path, else on PATH."""
    first = command.words[0]
    if os.path.dirname(first):
        return os.path.abspath(command.folder / first)
    found = shutil.which(first)
    return found and os.path.abspath(found)


def _program_files(command: Command) -> list[Path]:
    files = [Path(found)] if (found := executable(command)) else []
    for before, word in zip(("", *command.words), command.words, strict=False):
        path = command.folder / word
        if before == "-m":
            files += _with_imports(_modules_in(command.folder, f"{word}.__main__"), command.folder)
        elif path.suffix == ".py" and os.path.isfile(path):
            files += _with_imports([path], path.parent)
        elif before and os.path.isfile(path) and _is_code(path):
            files.append(path)
    return files


def _is_code(path: Path) -> bool:
    is_executable = os.name == "posix" and os.access(path, os.X_OK)
    return is_executable or path.suffix.lower() in _CODE_SUFFIXES


def _function_files(reference: str) -> list[Path]:
    module = reference.partition(":")[0]
    package = module.partition(".")[0]
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None or not (places := spec.submodule_search_locations or [spec.origin or ""]):
        return []
    root = Path(next(iter(places))).parent
    # Beside an installed package lie all other libraries, which are not its code.
    only = package if root.name in _INSTALLED else None
    return _with_imports(_modules_in(root, module), root, only)


def _with_imports(files: Iterable[Path], root: Path, only: str | None = None) -> list[Path]:
    found = list(files)
    for file in found:  # The list grows as it is read.
        for module in _imported(file, root):
            package = module.partition(".")[0]
            if package != "robustbench" and only in (None, package):
                found += [each for each in _modules_in(root, module) if each not in found]
    return found


def _modules_in(root: Path, module: str) -> Iterator[Path]:
    """The files below `root` that importing this module runs, with those of its packages."""
    for part in filter(str.isidentifier, module.split(".")):
        candidates = [root / part / "__init__.py", *(root / (part + s) for s in all_suffixes())]
        yield from filter(os.path.isfile, candidates)
        root /= part


def _imported(file: Path, root: Path) -> Iterator[str]:
    """Also the imports inside functions. What follows `from` may be a module too."""
    if file.suffix != ".py":
        return
    with suppress(OSError, SyntaxError, ValueError):  # Running the code will tell of its fault.
        for level, name in _imports_in(file.read_bytes()):
            package = file.relative_to(root).parts[:-level] if level else ()
            yield ".".join([*package, name])


@lru_cache(maxsize=256)
def _imports_in(source: bytes) -> list[tuple[int, str]]:
    """Each name, after the number of dots in front of it."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(node.level, f"{node.module or ''}.{alias.name}") for alias in node.names]
    return found


def _file_hash(path: Path) -> str:
    try:
        status = path.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return _content_hash(path.absolute(), stamp)
    except OSError:
        return ""


@lru_cache(maxsize=1024)
def _content_hash(path: Path, stamp: tuple[int, ...]) -> str:
    """A large executable is read again only once its `stamp` has changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
