"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import shlex
import shutil
from itertools import islice
from pathlib import Path

import pytest

from fracsched.cli import main

pytestmark = pytest.mark.usefixtures("no_drawing")

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(r"(?:`(?P<file>\w+\.\w+)`:\n\n)?```(?P<kind>\w+)\n(?P<body>.*?)```", re.S)
NEEDS = {"lower-bounds.md": ["ortools"], "learn-a-policy.md": ["gymnasium"]}
# The commands on these pages name a user's own files.
NOT_RUNNABLE = ("traces.md", "hadoop-traces.md", "research-traces.md", "yarn-policies.md")
# These pages show whole studies, which take minutes. `test_studies.py` runs smaller ones.
TOO_SLOW = ("figure1.md", "when-it-pays.md")


def command(line, capsys):
    capsys.readouterr()
    status = main(shlex.split(line, comments=True)[1:])
    printed = capsys.readouterr()
    return status, printed.err if status else printed.out


def matches(got, wanted):
    """Whether a printed line says what the manual shows. Both are lists of words."""
    if "pipeline." in wanted:  # a finding of `explain`, whose figures come from a plan
        got, wanted = ([word for word in line if word.isalpha()] for line in (got, wanted))
    if got[:1] != wanted[:1] or not wanted[0].startswith("pipeline") or got == wanted:
        return got == wanted
    # Another solver may pick another optimum, and so another plan that is about as long.
    (words, figure), (wanted_words, wanted_figure) = map(words_and_first_figure, (got, wanted))
    return (words, figure) == (wanted_words, pytest.approx(wanted_figure, rel=0.02))


def assert_shown(printed, shown):
    """A line `...` in the manual stands for any number of printed lines."""
    lines, wanted_lines = (
        [line.split() for line in text.splitlines() if line.strip("─")] for text in (printed, shown)
    )
    remaining, skipping = iter(lines), False
    for wanted in wanted_lines:
        if wanted != ["..."]:
            candidates = remaining if skipping else islice(remaining, 1)
            found = any(matches(got, wanted) for got in candidates)
            assert found, f"the manual shows {' '.join(wanted)!r}, but the output is:\n{printed}"
        skipping = wanted == ["..."]
    assert skipping or not list(remaining), f"the manual shows only a part of:\n{printed}"


def words_and_first_figure(line):
    figures = [word for word in line if re.fullmatch(r"[-+]?[\d,.]+%?", word)]
    return [word for word in line if word not in figures], float(figures[0].replace(",", ""))


def examples(page):
    """Yield the blocks of a page that can be run, and the files that they need."""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        is_command = block["kind"] == "sh" and block["body"].startswith("fracsched")
        if is_command and page.name in NOT_RUNNABLE:
            continue
        if is_command or block["file"] or block["kind"] in ("python", "console"):
            yield block


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(examples(page)) and page.name not in TOO_SLOW],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    for module in NEEDS.get(page.name, []):
        pytest.importorskip(module)
    # The whole of the README's Figure 1 takes half a minute, so it is drawn for two values of p.
    monkeypatch.setattr("experiments.studies.figure1.PROBABILITIES", [0.0, 0.1])
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in examples(page):
        kind, body = block["kind"], block["body"]
        if block["file"]:
            Path(block["file"]).write_text(body, encoding="utf-8")
        elif kind == "python":
            exec(compile(body, str(page), "exec"), names)
        elif kind == "console":
            for session in re.split(r"^\$ ", body.replace("\\\n", " "), flags=re.M)[1:]:
                line, _, shown = session.partition("\n")
                status, printed = command(line, capsys)
                assert bool(status) == shown.startswith("error:"), printed
                assert_shown(printed, shown)
        else:
            for line in body.replace("\\\n", " ").splitlines():
                status, printed = command(line, capsys)
                assert status == 0, printed


def test_the_readme_compares_on_a_real_trace(shared, tmp_path, monkeypatch, capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    name, line = re.search(r"^curl .*/(.*)\n(.*)", readme, re.M).groups()
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared / "traces" / "rumen" / name, name)
    status, printed = command(line, capsys)
    assert status == 0
    for policy in "lp-bvn", "heuristic", "heuristic:d=5", "pipeline", "fifo":
        assert re.search(rf"^{policy} .* yes$", printed, re.M)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    broken, listed = [], set()
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
            path, _, anchor = link.partition("#")
            target = (page.parent / path).resolve() if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
            if page.name == "README.md":
                listed.add(target)
    assert broken == []
    assert set(PAGES) - listed == {ROOT / "README.md"}
