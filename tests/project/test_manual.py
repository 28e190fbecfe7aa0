"""The manual's commands and programs run as they are written."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
from paths import ROOT

import mlattractor as mla
from mlattractor.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LINK = re.compile(r"\]\(([\w./-]*)(?:#([\w-]+))?\)")
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def commands(text):
    """The arguments of each mlattractor command in a block."""
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mlattractor ")]


def follow(page, cli, *, with_messages=False):
    """Save the page's files and run the commands in its `sh` blocks. Returns what each printed."""
    printed = []
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(yaml|csv))\n", text):
            Path(named[1]).write_text(text)
        if language == "sh":
            for arguments in commands(text):
                code, out, err = cli(*arguments)
                assert code == 0, err
                printed.append(err + out if with_messages else out)
    return printed


def estimate(printed, name):
    return float(re.search(rf"^{re.escape(name)} +(\S+)", "".join(printed), re.MULTILINE)[1])


def is_same_line(shown, printed):
    """The words must agree, and each number but for what another machine can move."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    is_sampled = shown.lstrip().startswith(("Lyapunov", "with noise off", "adequacy"))
    for ours, real in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        last_digit = 10.0 ** -len(ours.partition(".")[2]) if "." in ours else 0.0
        if float(ours) != pytest.approx(float(real), abs=0.05 if is_sampled else 2.5 * last_digit):
            return False
    return True


def assert_shows_what_was_printed(page, printed):
    """Every line of the page's sample output is a real one."""
    real = "".join(printed).splitlines()
    shown = [line for language, text in blocks(page) if language == "text" for line in text.splitlines()]
    assert shown
    for line in shown:
        assert line.strip(".─") == "" or any(is_same_line(line, one) for one in real), "\n".join([line, *real])


@pytest.mark.slow
def test_the_tutorial_runs(cli, tmp_path):
    printed = follow("docs/tutorials/first-fit.md", cli, with_messages=True)
    made = {"counts.csv", "fit.npz", "fit.png", "forecast.csv", "forecast.png"}
    assert {path.name for path in tmp_path.iterdir()} == made
    assert mla.load("fit.npz").meta["report"]["estimates"]["a"] == pytest.approx(2.9, abs=0.15)
    assert_shows_what_was_printed("docs/tutorials/first-fit.md", printed)


def test_the_tutorial_on_a_differential_equation_runs(cli):
    page = "docs/tutorials/differential-equation.md"
    assert_shows_what_was_printed(page, follow(page, cli))
    assert Path("sir.png").exists()


@pytest.mark.slow
def test_the_tutorial_on_risk_runs_and_its_table_is_what_it_gives(cli):
    page = "docs/tutorials/risk-of-extinction.md"
    assert_shows_what_was_printed(page, follow(page, cli))
    assert Path("harvest.csv").read_text() == (ROOT / "configs/harvest.csv").read_text()
    for file in ("five.csv", "ten.csv"):
        risks = np.genfromtxt(file, delimiter=",", names=True)["p_below"][[9, 24, 49]]
        shown = re.search(rf"^\| `{file}` \|(.*)", (ROOT / page).read_text(), re.MULTILINE)[1]
        assert [int(cell) / 100 for cell in re.findall(r"(\d+)%", shown)] == pytest.approx(risks, abs=0.05)


@pytest.mark.slow
def test_the_readme_goes_from_a_file_to_an_answer(cli):
    _, compared, fitted, _, forecast = follow("README.md", cli)
    assert "ricker is the best" in compared or "cannot choose between ricker" in compared
    assert estimate(fitted, "a") == pytest.approx(2.9, abs=0.3) and len(forecast.splitlines()) == 11
    assert_shows_what_was_printed("README.md", fitted)


@pytest.mark.slow
def test_the_guide_to_replicates_recovers_what_it_simulates(cli):
    printed = follow("docs/how-to/replicates-and-covariates.md", cli)
    assert estimate(printed, "a") == pytest.approx(1.2, rel=0.25)
    assert estimate(printed, "scale.south") == pytest.approx(600, rel=0.25)
    assert len(Path("ahead.csv").read_text().splitlines()) == 1 + 3 * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "truths"),
    [
        ("stages-and-delays", {"process_sd.J": 1.5, "P": 8}),
        ("differential-equations", {"rho": 28}),
        ("repeats-and-errors", {"r": 0.6, "beta": 0.9}),
        ("random-effects-and-synchrony", {"synchrony": 0.8}),
        ("events", {"k": 0.1, "V": 20}),
        ("seasons", {"season_cos1": 0.5}),
    ],
)
def test_a_guide_recovers_what_it_simulates(cli, page, truths):
    printed = follow(f"docs/how-to/{page}.md", cli)
    for name, truth in truths.items():
        assert estimate(printed, name) == pytest.approx(truth, rel=0.25)


@pytest.mark.slow
def test_the_guide_to_priors_runs(cli):
    page, names = "docs/how-to/use-priors.md", {}
    assert estimate(follow(page, cli), "a") == pytest.approx(2.6, rel=0.25)
    exec(dict(blocks(page))["python"], names)
    assert names["cycles"] > 0.9


@pytest.mark.slow
def test_the_planned_study_recovers_what_it_simulates(cli):
    follow("docs/how-to/run-experiments.md", cli)
    assert mla.load("plan.npz")["estimates"][0, 1].mean(axis=(0, 1)) == pytest.approx([0.8, 0.3], rel=0.2)


@pytest.mark.slow
def test_the_python_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, text in blocks("docs/tutorials/python.md"):
        exec(text, names)
    assert names["fit"].estimates["a"] == pytest.approx(2.8, abs=0.2) and names["ahead"].times[0] == 2021


def test_every_command_shown_has_flags_that_exist():
    """Some commands need the reader's own files, or a cluster, and so are parsed but not run."""
    known = typer.main.get_command(app).commands
    for page in PAGES:
        for _, text in blocks(page):
            for name, *arguments in commands(text):
                known[name].make_context(name, arguments)


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target, anchor in LINK.findall(page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"


def test_every_page_that_the_source_names_exists():
    for source in (ROOT / "mlattractor").rglob("*.py"):
        for page in re.findall(r"docs/[\w/-]+\.md", source.read_text()):
            assert (ROOT / page).exists(), f"{source.name} names {page}"


def test_the_reference_pages_name_every_command_and_export():
    """Their tables are all that a reader of the plain files sees."""
    command_line = (ROOT / "docs/reference/command-line.md").read_text()
    for name in typer.main.get_command(app).commands:
        assert f"| `{name}" in command_line
    python = (ROOT / "docs/reference/python.md").read_text()
    for name in mla.__all__:
        assert re.search(rf"^\| `{name}\b", python, re.MULTILINE), name


@pytest.mark.parametrize("name", ["Model", "compare", "cost", "fit", "load", "read", "run", "simulate"])
def test_a_docstring_describes_every_argument(name):
    public = getattr(mla, name)
    for argument in inspect.signature(public).parameters:
        assert re.search(rf"^ +\**{argument}: ", public.__doc__, re.MULTILINE), argument


def test_every_file_that_the_architecture_names_exists():
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text()):
        assert (ROOT / name).exists() or (ROOT / "mlattractor" / name).exists(), name
