"""Each study of the tutorial runs as it stands, from an empty folder to a table and a figure."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from campaign.support import ROOT, invoke, runs_csv, table_csv


def blocks(study, language):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    text = page.split(f"\n## {study}\n")[1].split("\n## ")[0]
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


def follow(study, **files):
    """`files` names the file for the blocks of each language."""
    assert len(blocks(study, "python").splitlines()) <= 20
    for language, name in files.items():
        Path(name).write_text(blocks(study, language))
    for program, *arguments in map(shlex.split, blocks(study, "sh").splitlines()):
        if program == "robustbench":
            invoke(*arguments)
        elif program == "python":
            runpy.run_path(*arguments)
        else:
            subprocess.run([program, *arguments], check=True)


def written():
    return {path.name for path in Path("results").rglob("*") if path.suffix in (".tex", ".pdf")}


def test_a_bound():
    follow("A bound", python="weights.py")
    bounds = table_csv("bounds")
    ranked = ["bb-sd[d2,warm]", "sd[d2]", "weights:bound[rounds=30]", "weights:bound[rounds=1]"]
    assert bounds["config"].tolist() == 2 * ranked and bounds["beta"].tolist() == 4 * [1] + 4 * [3]
    assert bounds["bound_gap"][0] == 0 and bounds["rises"][3] == 1
    assert written() >= {"bounds.tex", "profile_bound.pdf"}


def test_a_branching_rule():
    follow("A branching rule", python="rules.py")
    runs, totals = runs_csv(), table_csv("totals")
    assert totals["solved"].tolist() == [10, 10, 10] and totals["tree_nodes"].nunique() == 3
    assert set(runs.groupby("instance")["objective"].nunique()) == {1}
    assert set(runs.dropna(subset="code")["config"]) == {"bb-sd[d2,warm,branch=rules:costly]"}
    assert written() >= {"totals.tex", "profile_nodes.pdf"}


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_a_program_on_an_own_family():
    shutil.copy(ROOT / "examples/enumerate.c", ".")
    follow("A program on your own family", python="family.py")
    runs = runs_csv().pivot(index=["items", "instance"], columns="config")
    # How far each gets depends on the machine.
    optima = runs["objective"][(runs["status"] == "optimal").all(axis=1)]
    assert len(optima) and optima["enumerate"].tolist() == pytest.approx(list(optima["bb-sd-plus"]))
    assert set(runs.loc[40, "status"]["enumerate"]) == {"time_limit"}
    assert table_csv("totals")["items"].unique().tolist() == [12, 18, 24, 40]
    assert written() >= {"totals.tex", "time_against_items.pdf"}


def test_from_a_heuristic_to_a_figure_and_a_table():
    follow("A heuristic", python="swaps.py", toml="compare.toml", latex="own.tex")
    quality = pd.read_csv("results/tables/quality.csv").set_index(["config", "group"])
    once, often = (quality.loc[f"swaps:solve[restarts={count}]"] for count in (1, 10))
    assert set(quality["runs"]) == set(quality["found"]) == {24} and len(quality) == 8
    assert (often["primal_gap"] < once["primal_gap"]).all()
    assert set(quality.loc["bb-sd-plus", "best_found"]) == {24}
    speed_ups = pd.read_csv("results/tables/speedup.csv")
    assert {*speed_ups["config"], *speed_ups["baseline"]} == {"bb-sd-plus", "bb-sd[d2,warm]"}
    assert speed_ups["instances"].tolist() == [8, 8]
    assert "Swaps, 10 starts" in Path("results/tables/quality.tex").read_text()
    assert len(list(Path("results/profiles").glob("*.pdf"))) == 3
    assert "The paper" not in Path("results/report.html").read_text(encoding="utf-8")
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "own.tex"]
        done = subprocess.run(command, capture_output=True, timeout=120)
        assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout[-1000:]
