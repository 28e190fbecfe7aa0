"""The manual's commands and programs run as they are written."""

import re
import shlex
from pathlib import Path

import pytest
from paths import ROOT

import mlattractor as mla


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def follow(page, cli, only=("simulate", "fit", "compare", "plot", "forecast", "run")):
    """Save the page's files and run its commands. Returns what each printed."""
    printed = []
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(yaml|csv))\n", text):
            Path(named[1]).write_text(text)
        lines = text.replace("\\\n", " ").splitlines() if language == "sh" else []
        for command in (shlex.split(line, comments=True) for line in lines):
            if command[:1] == ["mlattractor"] and command[1] in only:
                code, out, err = cli(*command[1:])
                assert code == 0, err
                printed.append(out)
    return printed


def estimate(printed, name):
    return float(re.search(rf"^{re.escape(name)} +(\S+)", "".join(printed), re.MULTILINE)[1])


def test_the_tutorial_runs(cli, tmp_path):
    follow("docs/tutorial.md", cli)
    made = {"counts.csv", "fit.npz", "fit.png", "forecast.csv", "forecast.png"}
    assert {path.name for path in tmp_path.iterdir()} == made
    assert mla.load("fit.npz").meta["report"]["estimates"]["a"] == pytest.approx(2.9, abs=0.15)


def test_the_readme_goes_from_a_file_to_an_answer(cli):
    _, compared, fitted, _, forecast = follow("README.md", cli)
    assert "ricker is the best" in compared or "cannot choose between ricker" in compared
    assert estimate(fitted, "a") == pytest.approx(2.9, abs=0.3) and len(forecast.splitlines()) == 11


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_studies_recover_what_they_simulate(cli):
    printed = follow("docs/studies.md", cli)
    for name, truth in {"a": 1.2, "scale.south": 600, "process_sd.J": 1.5, "P": 8, "rho": 28}.items():
        assert estimate(printed, name) == pytest.approx(truth, rel=0.25)
    assert len(Path("ahead.csv").read_text().splitlines()) == 1 + 3 * 3
    assert mla.load("plan.npz")["estimates"][0, 1].mean(axis=(0, 1)) == pytest.approx([0.8, 0.3], rel=0.2)


def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/python.md")[0][1], names)
    assert names["fit"].estimates["a"] == pytest.approx(2.8, abs=0.2) and names["ahead"].times[0] == 2021
