"""Only what zlbest wrote is replaced: by the same recipe or in a named folder, and at the end."""

import json
import os
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import zlbest
from zlbest.replications import rt2014
from zlbest.replications.rows import Replication, Row
from zlbest.report.page import Page

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")

START = 'model = "ar1.mod"\n[data]\nfiles = ["x.csv"]\n'
FILTER = START + '[solve]\nmethod = "first-order"\n[filter]\n'
ESTIMATE = START + '[estimate]\nmethod = "first-order"\nsteps = 2\n'
STEP = '[[experiment]]\nname = "slump"\nscenario = [{{ type = "add_shock", shock = "{}" }}]\n'
GOOD, BAD = STEP.format("e"), STEP.format("ee")
USERS = ("figure_1.png", "appendix_a.png", "filtered_gdp.nc", ".results.json.draft", "a/notes.txt")


@pytest.fixture(autouse=True)
def home(tmp_path, ar1_file, monkeypatch):
    """A folder with a model and its data. Drawing takes most of a run's time, so it is left out."""
    shutil.copy(ar1_file, tmp_path)
    rows = "".join(f"2000Q{k + 1},{x}\n" for k, x in enumerate([1.2, 0.4, 1.9, 0.8]))
    (tmp_path / "x.csv").write_text("quarter,x\n" + rows)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Page, "figure", lambda *_: None)
    for name in ("ergodic", "data", "filtered", "filter_health", "effects"):
        monkeypatch.setattr(f"zlbest.recipes.steps.plot_{name}", lambda *_: None)
    for name in ("posterior", "traces"):
        monkeypatch.setattr(f"zlbest.estimation.posterior.plots.plot_{name}", lambda *_: None)
    drawn = Replication(
        "A paper", [Row("one", 1.0, 1.0, True, "exact")], {"figure_1": ("One.", Figure((1, 1)))}
    )
    monkeypatch.setattr(rt2014, "recompute", lambda _: drawn)


@pytest.fixture
def run(command):
    def run(text, *options, name="study.toml"):
        Path(name).write_text(text)
        return command("run", name, *options)

    return run


def listing(folder):
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def recipe_in(folder):
    return json.loads(Path(folder, "results.json").read_text())["recipe"]


def test_overwrite_finds_its_own_folder_and_not_another_recipes(run):
    assert run(FILTER)[0] == run(ESTIMATE, name="study-2.toml")[0] == 0
    theirs = listing("study-2")
    assert run(FILTER + GOOD, "--overwrite")[0] == 0
    assert listing("study-2") == theirs and recipe_in("study") == FILTER + GOOD


def test_a_recipe_named_as_anothers_second_run_and_a_backup_are_left_alone(run):
    assert run(FILTER)[0] == run(FILTER)[0] == 0
    shutil.copytree("study", "study-7")
    before = listing("study-2"), listing("study-7")
    for flag in ("--overwrite", "--resume"):
        assert run(FILTER + GOOD, flag, name="study-2.toml")[0] == 0
    assert (listing("study-2"), listing("study-7")) == before
    assert run(FILTER + "# again", "--overwrite")[0] == 0
    assert recipe_in("study-2") == FILTER + "# again" and listing("study-7") == before[1]


def test_users_files_outlive_every_command_that_writes(run, command):
    for name in USERS:
        Path("paper", name).parent.mkdir(exist_ok=True)
        Path("paper", name).write_text(f"my {name}")
    mine, out = listing("paper"), ("--out", "paper")
    estimate = "estimate", "ar1.mod", "--data=x.csv", "--method=first-order", *out
    for status, attempt in [
        (2, lambda: command(*estimate, "--steps=0")),
        (0, lambda: command(*estimate, "--steps=2")),
        (2, lambda: command(*estimate, "--steps=2")),
        (0, lambda: command(*estimate, "--steps=3", "--resume")),
        (2, lambda: run(FILTER, *out)),
        (2, lambda: run(FILTER, *out, "--resume")),
        (2, lambda: run(FILTER + BAD, *out, "--overwrite")),
        (1, lambda: run(FILTER + "[parameters]\nrho = 2.0", *out, "--overwrite")),
        (0, lambda: run(FILTER, *out, "--overwrite")),
        (2, lambda: command("replicate", "rt2014", *out)),
        (2, lambda: command("replicate", "rt2014", *out, "--overwrite", "--fred")),
        (0, lambda: command("replicate", "rt2014", *out, "--overwrite")),
        (0, lambda: command("replicate", "rt2014", *out, "--overwrite")),
    ]:
        assert attempt()[0] == status
        assert listing("paper").items() >= mine.items()
    ours = {".zlbest.json", "report.html", "results.json", "figure_1-2.png"}
    assert set(listing("paper")) == {*USERS, *ours}


@pytest.mark.parametrize("name", ["report.html", "results.json", "filtered_targeted.nc"])
def test_a_file_that_the_user_made_or_edited_stops_the_run_before_it_starts(run, name):
    Path("made").mkdir()
    assert run(FILTER, "--out", "edited")[0] == 0
    for folder in ("made", "edited"):
        with Path(folder, name).open("a") as file:
            file.write(" ")
        before = listing(folder)
        status, _, error = run(FILTER, "--out", folder, "--overwrite")
        assert status == 2 and name in error and "solving" not in error
        assert listing(folder) == before


@pytest.mark.parametrize(
    "link", [".results.json.draft", "results.json", ".zlbest.json", ".zlbest.lock"]
)
def test_nothing_is_written_through_a_link(run, link):
    Path("study").mkdir()
    Path("outside.txt").write_text("precious")
    os.symlink("../outside.txt", f"study/{link}")
    for options in (["--resume"], ["--out", "study", "--overwrite"]):
        assert run(FILTER, *options)[0] in (0, 2)
        assert Path("outside.txt").read_text() == "precious"


def test_neither_a_linked_subfolder_nor_an_edited_record_leads_outside(run):
    assert run(FILTER)[0] == 0
    record = json.loads((path := Path("study/.zlbest.json")).read_text())
    record["files"]["../x.csv"] = {"owner": "run study.toml", "digests": [], "partial": False}
    path.write_text(json.dumps(record))
    assert run(FILTER, "--overwrite")[0] == 0 and Path("x.csv").exists()
    Path("elsewhere").mkdir()
    os.symlink("../elsewhere", "study/zlbest-unfinished")
    assert run(FILTER + BAD, "--overwrite")[0] == 2 and not listing("elsewhere")


def test_an_earlier_run_stays_until_the_new_one_is_complete(run):
    def interrupt(stage, *_):
        if stage == "sampling":
            raise KeyboardInterrupt

    def earlier():
        return {n: x for n, x in listing("study").items() if not n.startswith(("zlbest", "."))}

    assert run(ESTIMATE)[0] == 0
    before, new = earlier(), "seed = 1\n" + ESTIMATE
    assert run(new + 'filter = "inversion"\nparticles = 5\nequilibrium = "sunspot"', "--overwrite")[
        0
    ]
    Path("study.toml").write_text(new)
    with pytest.raises(KeyboardInterrupt) as stop:
        zlbest.run_recipe("study.toml", overwrite=True, progress=interrupt)
    assert "--resume in place of --overwrite" in stop.value.__notes__[0]
    status, _, error = run(new + BAD, "--resume")
    assert status == 2 and "zlbest-unfinished/report.html" in error and earlier() == before
    assert run(new + GOOD, "--resume")[0] == 0
    assert zlbest.load_posterior("study").target.seed == 1
    assert set(listing("study")) == {*before, ".zlbest.json"}


@pytest.mark.parametrize("recipe", [FILTER, ESTIMATE], ids=["filter", "estimate"])
def test_mend_that_step_and_resume(run, recipe):
    assert run(recipe + BAD)[0] == 2
    status, _, error = run("# mended\n\n" + recipe + GOOD, "--resume")
    assert status == 0 and "sampling: 0" not in error
    assert "slump" in json.loads(Path("study/results.json").read_text())["experiments"]
    assert not Path("study-2").exists()


def test_a_folder_of_an_earlier_release_is_known_by_its_content(run):
    assert run(ESTIMATE + '[solve]\nmethod = "first-order"\n[filter]')[0] == 0
    Path("study/.zlbest.json").unlink()
    Path("study/filtered_gdp.nc").write_text("mine")
    before = listing("study")
    assert run(FILTER, "--overwrite")[0] == 0  # another text, so it may be another recipe
    assert listing("study") == before
    assert run(FILTER, "--overwrite", "--out", "study")[0] == 0
    assert set(before) - set(listing("study")) == {"checkpoint.npz", "posterior.nc"}
