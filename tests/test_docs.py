"""The README and the manual: their samples run, and their links lead somewhere."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dowhy_graphbounds as gb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_every_sample_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page.name}, sample {number}", "exec"), namespace)
    plt.close("all")
    printed = capsys.readouterr().out
    for shown in blocks(page, "text") if page.name == "README.md" else ():
        assert shown.removesuffix("...\n") in printed


def test_the_r_sample_runs(tmp_path):
    probe = ["Rscript", "-e", "library(reticulate)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R with reticulate is not installed")
    (sample,) = blocks(ROOT / "docs" / "guide.md", "r")
    (tmp_path / "sample.R").write_text(sample)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    run = subprocess.run(
        ["Rscript", "sample.R"], cwd=tmp_path, env=environment, capture_output=True
    )
    assert b"Effect of am (0 -> 1) on mpg" in run.stdout, run.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_within_the_project_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_manual_names_all_that_is_public():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in gb.__all__ if name not in text] == []


def test_every_option_is_listed():
    text = (ROOT / "docs" / "options.md").read_text("utf-8")
    options = inspect.signature(gb.effect_bounds).parameters.values()
    names = [option.name for option in options if option.kind is option.KEYWORD_ONLY]
    assert [name for name in names if f"`{name}" not in text] == []


def test_every_caution_has_an_entry():
    source = "".join(path.read_text("utf-8") for path in Path(gb.__file__).parent.rglob("*.py"))
    raised = set(re.findall(r'Caution\(\s*"(\w+)"', source))
    entries = "".join(
        re.findall(r"^\| `.*?\|", (ROOT / "docs/cautions.md").read_text("utf-8"), re.M)
    )
    assert set(re.findall(r"`(\w+)`", entries)) == raised
