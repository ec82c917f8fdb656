import csv
import html
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from markdown_it import MarkdownIt

from robustbench.cli.main import main

NAMES = [
    "=1+1",
    "<script>document.title='run'</script>",
    "a_b_ & c|d $x$ 100% #1 {y} ~^",
    r"[x](y) *z* `q` \input{nothing}",
    "Zürich ß 中",
]
PLUG_INS = [r"my:solve[sep='\\']", "my:solve[model='/a/m.pt']", "my:solve[model='/b/m.pt']"]
CAUSE = "cannot open '/home/some one/secret/a.json' or /srv/secret/b.py or C:\\secret\\c.py"


@pytest.fixture(scope="module")
def written(run, tree_cell, tour_cell, command_on):
    rows = [run(name, name, solver="mine") for name in NAMES]
    rows += [run("broken", "/srv/secret/mine.py:solve", status="error", error=CAUSE + " <i>")]
    odd = {
        "problem": "a\x1b[1m",
        "machine": '{"cpu": "\\u001b"}',
        "error": "\x1b",
        "status": "error",
    }
    rows += [run("red \x1b[31m", "mine[\x1b]", **odd)]
    rows += [run("same", config) for config in PLUG_INS]
    long = "a_package.with_a_long_name:solve[iterations=1000000,MODE=WWWWWWWWWWWWWWWWWWWWWWWW]"
    rows += [run(f"{long}{k}", long + "x" * n, 1e4 / 3**k) for k in range(30) for n in (0, 1)]
    rows += tree_cell("bb-sd[d2,warm]") + tree_cell("scip", folder="/srv/secret")
    rows += tour_cell("sd[d0]", "gr120", 1000) + tour_cell("lp-degree", "gr120", 1000)
    out, _ = command_on(rows, "table")
    assert CliRunner().invoke(main, ["report", str(out)]).exit_code == 0
    (out / "runs.csv").unlink()
    return out


def read(path):
    return path.read_text(encoding="utf-8")


def test_csv_holds_no_formula(written):
    rows = csv.DictReader(read(written / "tables/best_known.csv").splitlines())
    assert {"'=1+1", *NAMES[1:]} <= {row["instance"] for row in rows}


def test_no_escape_byte_is_written(written):
    assert [path for path in written.rglob("*.*") if b"\x1b" in path.read_bytes()] == []
    assert r"red \x1b[31m" in read(written / "report.html")


def test_a_plug_ins_options_stay_whole(written):
    rows = csv.DictReader(read(written / "tables/totals.csv").splitlines())
    assert set(PLUG_INS) <= {row["config"] for row in rows}


def test_characters_that_the_font_lacks_get_one_warning(run, tmp_path):
    rows = [run("a", config) for config in ("中文", "Zürich")]
    pd.DataFrame(rows).to_csv(tmp_path / "runs.csv", index=False)
    arguments = ["profile", str(tmp_path), "--format", "svg"]
    assert not CliRunner().invoke(main, arguments).stderr
    warned = CliRunner().invoke(main, [*arguments, "--format", "png", "--format", "pdf"]).stderr
    assert warned == "Warning: the plot's font lacks '中', '文', which show as boxes.\n"


def test_markdown_renders_names_as_they_are(written):
    page = MarkdownIt().enable("table").render(read(written / "tables/best_known.md"))
    assert set(NAMES) <= set(map(html.unescape, re.findall(r"<td[^>]*>([^<]*)</td>", page)))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whole_and_as_fragments(written):
    folder = written / "tables"
    inputs = "".join(rf"\input{{{path.stem}}}" for path in folder.glob("*.md"))
    (folder / "own.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    for name in ("tables.tex", "own.tex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stdout[-1000:]
        assert b"Overfull" not in done.stdout


def test_only_a_reproduction_opens_with_the_papers_claims(run, tree_cell, command_on):
    def page(rows):
        return read(command_on(rows, "report")[0] / "report.html")

    reproduction = page(tree_cell("bb-sd[d2,warm]") + tree_cell("scip", time=9.0))
    assert reproduction.index('class="claim"') < reproduction.index('class="figures"')
    assert "The paper" not in page([run("a", "mine:solve")])


def test_no_local_path_is_written(written):
    for path in [written / "report.html", *written.glob("tables/*.csv")]:
        assert "secret" not in read(path)


def test_the_page_is_whole_and_self_contained(written):
    page = read(written / "report.html")
    assert page.count('class="claim"') == 12
    assert page.index('id="totals"') < page.index('class="claim"'), "one's own results come first"
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    for text in ("Test CPU", "9.9", "broken", "b.py or c.py &lt;i&gt;"):
        assert text in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_shows_names_as_text(written, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    command.append((written / "report.html").as_uri())
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<title>robustbench report</title>" in page and "<script" not in page
    assert set(NAMES) <= set(map(html.unescape, re.findall(r"<td[^>]*>([^<]*)</td>", page)))


@pytest.fixture
def command(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {
        "results": [run("a", "x"), run("a", "y\x1b[2J", 4.0)],
        "other": [run("a", "x", time_limit=5.0, tree_nodes=0)],
    }
    for folder, rows in folders.items():
        (tmp_path / folder).mkdir()
        pd.DataFrame(rows).to_csv(tmp_path / folder / "runs.csv", index=False)
    return lambda *arguments: CliRunner().invoke(main, arguments, color=True)


def test_table_prints_and_saves(command, tmp_path):
    done = command("table")
    assert done.exit_code == 0
    assert "Speed-ups" in done.stdout and "Best objective" not in done.stdout
    assert "\x1b" not in done.output
    assert pd.read_csv(tmp_path / "results/tables/speedup.csv")["speed_up"].tolist() == [4]
    assert (tmp_path / "results/tables/best_known.csv").is_file()


def test_folders_are_read_together_with_a_warning(command, tmp_path):
    done = command("report", "results", "other", "--out", "both")
    assert "different time limits" in done.stderr and "1 left out" in done.stderr
    assert "different time limits" in read(tmp_path / done.stdout.strip())


def test_profile_takes_metrics_formats_and_configurations(command, tmp_path):
    done = command("profile", "--metric", "nodes", "--format", "svg", "--config", "x")
    assert done.stdout.split() == [os.path.join("results", "profiles", "profile_nodes.svg")]
    assert "[2J" not in read(tmp_path / done.stdout.strip())
    for arguments in (["--config", "nobody"], ["other", "--metric", "nodes"]):
        refused = command("profile", *arguments)
        assert refused.exit_code == 2 and arguments[-1] in refused.stderr


@pytest.mark.parametrize("name", ["table", "profile", "report"])
def test_an_empty_or_missing_folder_is_named(command, tmp_path, name):
    (tmp_path / "empty").mkdir()
    for folder, cause in (("empty", "no runs"), ("absent", "does not exist")):
        done = command(name, folder)
        assert done.exit_code == 2 and folder in done.stderr and cause in done.stderr
    assert not (tmp_path / "absent").exists()


def test_the_commands_load_no_heavy_library_for_help():
    code = (
        "import sys, robustbench.cli.results;"
        "sys.exit(bool({'pandas', 'matplotlib', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
