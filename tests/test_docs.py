"""The examples in the README and the docs run as they stand, and their links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from robustbench.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run(command, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_python_examples(page, tmp_path):
    run([sys.executable, "-c", "\n".join(blocks(page, "python"))], tmp_path)


@pytest.fixture
def typed(tmp_path, monkeypatch):
    """Runs lines of commands in this process, since starting Python takes longer than they do."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def typed(text):
        printed = ""
        for line in filter(str.strip, text.replace("\\\n", " ").splitlines()):
            program, *words = shlex.split(line, comments=True)
            done = CliRunner().invoke(main, words, catch_exceptions=False)
            assert (program, done.exit_code) == ("robustbench", 0), done.output
            printed += done.stdout
        return printed

    return typed


SUCCESS = re.compile(r"Status: +optimal|solved, 0 at a limit, 0 failed")


def test_the_readme_in_a_shell(tmp_path):
    commands = "\n".join(blocks(ROOT / "README.md", "sh"))
    assert SUCCESS.search(run(["bash", "-e", "-c", commands], tmp_path))


@pytest.mark.parametrize("name", ["solve.md", "guide.md", "solvers.md"])
def test_shell_examples(name, typed):
    assert SUCCESS.search(typed("\n".join(blocks(ROOT / "docs" / name, "sh"))))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_guide_shows_what_is_printed(tmp_path, typed):
    guide = ROOT / "docs" / "guide.md"
    printed = typed(blocks(guide, "sh")[0])
    assert blocks(guide, "text")[1] in printed and (tmp_path / "routes.png").exists()
