"""The cache of compiled code, tried on two small modules that are imported anew for each run."""

import errno
import importlib
import sys

import numba
import pytest
from click.testing import CliRunner
from numba.core import caching, event
from numba.core.codegen import CPUCodegen

import robustbench as rb
from robustbench import InputError
from robustbench.cli.main import main
from robustbench.core.compiled import jit, numba_internals
from robustbench.core.compiled.jit import announcing
from robustbench.solvers import precompile

KERNEL = """from robustbench.core.compiled.jit import kernel
{}

@kernel
def {}(x):
    return {}
"""
IMPORTS = {
    "inner(x)": "from robustbench_trial.callee import inner",
    "callee.inner(x)": "from robustbench_trial import (\n    callee,\n)",
    "other.inner(x)": "import robustbench_trial.callee as other",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the result of `outer(1)`, and whether anything was compiled for it."""
    package = tmp_path / "robustbench_trial"
    package.mkdir()
    (package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba_internals, "folders", [tmp_path / "install", tmp_path / "home"])

    def run(inner="x + 1", call="inner(x)", factor=10):
        callee = KERNEL.format("", "inner", inner)
        caller = KERNEL.format(IMPORTS[call], "outer", f"{factor} * {call}")
        for path, text in ((package / "callee.py", callee), (package / "caller.py", caller)):
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        for name in [name for name in sys.modules if name.startswith(package.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        announced = []
        with announcing(announced.append):
            return importlib.import_module(f"{package.name}.caller").outer(1), bool(announced)

    return run


@pytest.fixture
def refuse_writes(monkeypatch):
    """Permissions would not stop a test that runs as root."""
    write = numba_internals.write_atomically

    def refuse(*folders):
        def guarded(path, content):
            if path.parent in folders:
                raise OSError(errno.EROFS, "Read-only file system")
            write(path, content)

        monkeypatch.setattr(numba_internals, "write_atomically", guarded)

    return refuse


@pytest.fixture
def plain(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "IS_PLAIN", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))


own_cache = pytest.mark.skipif(jit.IS_PLAIN, reason="the plain path uses Numba's cache")


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*")}


@own_cache
@pytest.mark.parametrize("call", IMPORTS)
def test_it_renews_when_a_kernel_or_its_callee_changes(run, call):
    assert run(call=call) == (20, True)
    assert run(call=call) == (20, False)
    assert run(call=call, factor=20) == (40, True)
    assert run(call=call, inner="x + 2") == (30, True)
    assert run(call=call) == (20, False)


def test_the_plain_cache_renews_when_a_callee_in_another_file_changes(run, plain):
    assert [run(), run()] == [(20, True), (20, False)]
    assert run(inner="x + 2") == (30, True)


def test_the_plain_path_needs_no_writable_folder(run, plain, monkeypatch):
    def refuse(_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [run(), run()] == [(20, True), (20, True)]


def test_a_disabled_jit_is_refused(run, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        run()


def test_compiling_in_several_steps_is_announced_once():
    announced = []
    for _ in range(2):
        with announcing(announced.append):
            numba.njit(lambda: 1)()
    assert announced == [jit.COMPILING]


@own_cache
def test_a_read_only_install_serves_its_code_and_the_rest_goes_home(run, refuse_writes):
    install, home = numba_internals.folders
    run()
    refuse_writes(install)
    assert run() == (20, False) and not stored(home)
    assert run(factor=20) == (40, True) and stored(home)
    assert run(factor=20) == (40, False)


@own_cache
def test_no_writable_folder_is_needed(run, refuse_writes):
    refuse_writes(*numba_internals.folders)
    assert [run(), run()] == [(20, True), (20, True)]


@own_cache
def test_another_processor_neither_uses_nor_replaces_the_code(run, monkeypatch):
    run()
    before = stored(numba_internals.folders[0])
    with monkeypatch.context() as patch:
        patch.setattr(CPUCodegen, "_get_host_cpu_name", lambda _: "another")
        assert run() == (20, True)
    assert before.items() < stored(numba_internals.folders[0]).items()
    assert run() == (20, False)


@own_cache
def test_a_file_that_was_cut_off_is_made_again(run):
    run()
    for path in numba_internals.folders[0].iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert [run(), run()] == [(20, True), (20, False)]


@own_cache
def test_compile_fills_the_install_although_the_code_is_at_home(run, monkeypatch):
    install, home = numba_internals.folders
    run()
    install.rename(home)
    monkeypatch.setattr(precompile, "compile_everything", lambda _: run())
    monkeypatch.setattr("robustbench.cli.compile._write_and_check_a_proof", lambda: None)
    assert CliRunner().invoke(main, ["compile"]).stdout == f"{install}\n"
    assert stored(install).keys() == stored(home).keys()


@own_cache
def test_compile_says_when_it_can_store_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba_internals, "folders", [tmp_path / "file" / "kernels"])
    done = CliRunner().invoke(main, ["compile"])
    assert done.exit_code == 1 and "set NUMBA_CACHE_DIR" in done.stderr


def test_after_compile_no_solve_compiles():
    precompile.compile_everything(lambda _: None)
    with event.install_recorder("numba:compile") as recorder:
        for problem in precompile.sample_problems():
            for instance in precompile.sample_instances(problem):
                rb.solve(instance.problem, instance.uncertainty, time_limit=0.02)
                assert not recorder.buffer, f"{problem.kind} with {instance.name}"
