"""The tutorial runs as it stands, from its heuristic to its paper."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
from campaign.support import ROOT, invoke


def blocks(language):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL))


def test_from_a_heuristic_to_a_figure_and_a_table():
    assert len(blocks("python").splitlines()) <= 20
    for name, language in (("swaps.py", "python"), ("compare.toml", "toml"), ("own.tex", "latex")):
        Path(name).write_text(blocks(language))
    for command in blocks("sh").splitlines():
        invoke(*shlex.split(command)[1:])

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
