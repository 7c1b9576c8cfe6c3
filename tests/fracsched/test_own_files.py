"""No command replaces a user's file, or an input."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from experiments.output import folder
from experiments.output.manifest import written_by_fracsched
from workloads import load, save

RELEASED = Path(__file__).parents[1] / "released" / "output"
SHEET = "stage,work,after\nextract,10,\nload,6,extract\n"
POLICY = "from policies.yarn import Fifo\nclass Mine(Fifo): pass\n"
STUDY = 'workloads = "chain"\npolicies = "fifo"\nplot.y = "makespan"\n'


@pytest.fixture(autouse=True)
def quick_pictures(monkeypatch):
    for name in "plot_gantt", "plot_progress", "plot_comparison":
        monkeypatch.setattr(folder, name, repr)
    monkeypatch.setattr(folder, "style", SimpleNamespace(save=lambda text, to: to.write_text(text)))
    monkeypatch.setattr(folder, "write_report", lambda rows, path, **_: path.write_text(repr(rows)))


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refused(cli, line):
    before = everything()
    message = cli(line, 2).err.splitlines()[-1]
    assert everything() == before
    return message


@pytest.mark.parametrize("name", ["etl", "./etl", "link", "hard", "here/etl"])
@pytest.mark.parametrize("force", ["", "--force"])
def test_convert_spares_its_input_by_any_name(name, force, cli):
    Path("etl").write_text(SHEET)
    Path("link").symlink_to("etl")
    Path("here").symlink_to(".")
    os.link("etl", "hard")
    assert "overwrite the input" in refused(cli, f"convert etl {name} {force}")


def test_convert_spares_a_cluster_file_and_a_file_in_a_folder(cli):
    cli("convert chain in/ours.json")
    for line in "wordcount in/ours.json --cluster in/ours.json", "in in/ours.json --cluster 1x1":
        assert "overwrite the input" in refused(cli, f"convert {line} --force")


@pytest.mark.parametrize("line", ["convert chain w.json", "generate paper --out w.json"])
def test_one_file_replaces_only_our_own_or_an_empty_one(line, cli):
    file = Path("w.json")
    file.touch()
    cli(line)
    save(load("wordcount"), file)
    cli(line)
    ours = file.read_text()
    for typed in json.dumps(json.loads(ours), indent=2), ours.replace(".0,", ",", 1), "notes":
        file.write_text(typed)
        assert "add --force" in refused(cli, line)
    cli(f"{line} --force")
    assert file.read_text() == ours


def test_json_does_not_go_under_the_name_of_another_format(cli):
    assert "plain JSON" in refused(cli, "convert chain chain.csv")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        *(("run chain --policy fifo", name) for name in ("jobs.csv", "trace.json", "gantt.png")),
        ("compare chain --policy fifo", "summary.json"),
        ("compare chain --policy fifo", "fifo/schedule.csv"),
        ("sweep study.toml", "results.csv"),
        ("figure1", "figure1.svg"),
        ("study", "load/results.csv"),
    ],
)
def test_a_folder_keeps_a_users_file(line, name, cli):
    Path("study.toml").write_text(STUDY)
    Path("o", name).parent.mkdir(parents=True)
    Path("o", name).write_text("application,stage,task,machine,start,end,kind\n")
    assert name in refused(cli, f"{line} --out o")


def test_a_file_that_was_edited_is_the_users(cli):
    cli("run chain --policy fifo --out o")
    cli("run wordcount --policy fifo --out o")
    file = Path("o/workload.json")
    file.write_text(file.read_text().replace('"map"', '"mine"'))
    assert "workload.json" in refused(cli, "run chain --policy fifo --out o")
    cli("run chain --policy fifo --out o --force")
    assert load(file) == load("chain")


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("<allocations/>", "--policy fair:slowstart=1,config=o/jobs.csv@recorded"),
        (POLICY, "--policy mine.py:Mine"),
        ('{"machines": [{"name": "m"}]}', "--policy fifo --cluster o/jobs.csv"),
    ],
)
def test_force_spares_every_kind_of_input(text, option, cli):
    Path("o").mkdir()
    Path("o/jobs.csv").write_text(text)
    Path("mine.py").symlink_to("o/jobs.csv")
    assert "overwrite the input" in refused(cli, f"run chain {option} --out o --force")


def test_a_sweep_spares_its_study_and_plots_that_are_not_its_own(cli, no_drawing):
    Path("plots").mkdir()
    Path("plots/sweep-mine.png").write_text("mine")
    Path("results.csv").write_text(STUDY)
    assert "overwrite the input" in refused(cli, "sweep results.csv --out . --force")
    Path("study.toml").write_text(STUDY)
    cli("sweep study.toml --out . --force")
    assert Path("plots/sweep-mine.png").read_text() == "mine"


def test_our_own_folder_can_be_read_and_written_again(cli):
    cli("run chain --policy fifo --out o")
    assert "heft" in cli("run o --policy heft --out o").out
    assert "overwrite the input" in refused(cli, "run o --cluster 1x1 --out o")


def test_what_the_first_release_wrote_is_ours_but_its_likenesses_are_not(tmp_path):
    files = [path for path in RELEASED.rglob("*") if path.is_file()]
    assert len(files) == 23
    assert [path for path in files if not written_by_fracsched(path)] == []
    for name in "run/schedule.csv", "run/gantt.png", "sweep/results.csv":
        assert not written_by_fracsched(Path(shutil.copy(RELEASED / name, tmp_path)))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
def test_sigterm_leaves_no_half_written_folder(cli):
    Path("stop.py").write_text(
        "import signal\nfrom fracsched import Policy\n"
        "class Stop(Policy):\n def schedule(self, sim): signal.raise_signal(signal.SIGTERM)"
    )
    before = signal.getsignal(signal.SIGTERM)
    assert cli("run chain --policy stop.py --out out", status=143).err.strip() == "terminated"
    assert not Path("out").exists() and signal.getsignal(signal.SIGTERM) is before
