"""`report.html`: its size, and its behaviour in a real browser that is offline."""

import shutil
from dataclasses import replace

import pytest

from experiments import Failure, compare, run
from experiments.output.report import page
from experiments.output.report.page import write_report
from simulator import Policy
from tests.experiments.output.browser import chromium, open_page, wait_for
from tests.experiments.schedules import HOSTILE, hostile, large, two_jobs
from tests.random_workloads import scaled
from workloads import Application, Machine, Stage, Workload, read_trace, save

TICKS = """const charts = document.querySelectorAll('figure:not([hidden]) .gantt, #usage');
return [...charts].map((chart) => (
  [...chart.querySelectorAll('text:not([class])')].map((text) => Number(text.textContent))
    .filter(Number.isFinite)))"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. Afterwards the console must be empty, and nothing have been fetched."""

    def show(*rows, trace=None, width=1280):
        """Without rows, open the page that a command has written to the test's folder."""
        if rows:
            write_report(rows, tmp_path / "report.html", trace)
        screen = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        open_page(browser, tmp_path / "report.html")

    yield show
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def mouse(browser, x, y):
    """Start moving the mouse to a point of the first Gantt chart, given as shares of its plot."""
    from selenium.webdriver import ActionChains

    actions = ActionChains(browser, duration=0)
    actions.w3c_actions.pointer_action.move_to_location(*pixel(browser, x, y).values())
    actions.w3c_actions.key_action.pause()
    return actions


def pixel(browser, x, y):
    """Where a point of the first Gantt chart is on the screen."""
    script = """
      const chart = document.querySelector('figure:not([hidden]) .gantt');
      chart.scrollIntoView({block: 'center'});
      const box = chart.getBoundingClientRect(), plot = chart.querySelector('svg svg');
      return [box.left + plot.x.baseVal.value + arguments[0] * plot.width.baseVal.value,
              box.top + 40 + arguments[1] * (box.height - 82)]"""
    return dict(zip("xy", map(round, browser.execute_script(script, x, y)), strict=True))


def touch(browser, *points):
    """Move a finger through these points of the Gantt chart, and lift it."""
    first, *others = (pixel(browser, *point) for point in points)
    events = [("touchStart", [first]), *(("touchMove", [at]) for at in others), ("touchEnd", [])]
    for kind, at in events:
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": at})


def press(browser, selector, *keys):
    """Focus an element and press keys, which are given by their names in Selenium."""
    from selenium.webdriver import Keys

    element = browser.find_element("css selector", selector)
    element.send_keys(*(getattr(Keys, key, key) for key in keys))


def time_shown(browser):
    ticks = browser.execute_script(TICKS)[0]
    return min(ticks), max(ticks)


def cell(browser, table, row, heading):
    script = """return [...document.querySelector(arguments[0]).tBodies[0].rows]
      .find((row) => row.cells[0].textContent.trim() === arguments[1])
      .querySelector(`[data-label="${arguments[2]}"]`).textContent.trim()"""
    return browser.execute_script(script, table, row, heading)


def zoom(browser, corner, opposite, rows=False):
    from selenium.webdriver import Keys

    mouse(browser, *corner).click_and_hold().perform()
    actions = mouse(browser, *opposite)
    (actions.key_down(Keys.SHIFT) if rows else actions).release().key_up(Keys.SHIFT).perform()


def hover(browser, x, y):
    mouse(browser, x, y).perform()
    return text(browser, "#tip")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
    return [" ".join(found.split()) for found in browser.execute_script(script, selector)]


def text(browser, selector):
    return " ".join(texts(browser, selector))


def test_zoom_hover_and_back(browser, show):
    show(two_jobs())
    assert "Makespan5 s" in text(browser, "#headline")
    assert "Lower bound4 s" in text(browser, "#headline")
    assert "Summarised" not in text(browser, "main")
    assert hover(browser, 0.5, -0.2) == "a / lead 0 s to 4 s (4 s)"  # on the critical path
    zoom(browser, (0.4, 0.55), (0.6, 0.95), rows=True)
    assert all(min(ticks) > 1.9 and max(ticks) < 3.1 for ticks in browser.execute_script(TICKS))
    label = hover(browser, 0.5, 0.5)
    assert "a / follower, task 0" in label and "work on fast" in label and "1 s to 5 s" in label
    mouse(browser, 0.5, 0.5).double_click().perform()
    assert all((min(ticks), max(ticks)) == (0, 5) for ticks in browser.execute_script(TICKS))


def test_it_names_its_input_opens_with_findings_and_sorts_its_tables(browser, show, tmp_path):
    applications = [Application(f"a{n}", [Stage("s", [n])], arrival=1.7e9) for n in (10, 2, 30)]
    machines = [Machine(f"worker-{n}.compute.eu-west-1.example.org") for n in (1, 11, 111)]
    save(Workload(machines, applications), tmp_path / "night.json")
    recorded = {"a10": 11.0, "a2": 3.0, "a30": 34.0}
    trace = read_trace(tmp_path / "night.json")
    trace = replace(trace, warnings=("part 2 is missing",), completion_times=recorded)
    show(run(trace.workload, "fifo"), trace=trace)
    assert browser.title == "night.json · fracsched"
    assert texts(browser, "h2")[0] == "Findings"
    assert "take 14 s on average" in text(browser, "#findings")
    assert "The recorded run took 16 s" in text(browser, "#findings")
    assert "part 2 is missing" in text(browser, "#input")
    assert texts(browser, ".machine") == ["worker-1…", "worker-11…", "worker-111…"]
    assert "Makespan30 s" in text(browser, "#headline")
    assert browser.execute_script(TICKS)[0][-1] == 30
    by_name, *_, by_record = browser.find_elements("css selector", "#applications thead button")
    for button, order in (
        (by_record, "a30 a10 a2"),
        (by_record, "a2 a10 a30"),
        (by_name, "a2 a10 a30"),
    ):
        button.click()
        assert text(browser, "#applications th[scope]") == order


def test_the_timeline_outlives_a_moment_without_room(browser, show):
    show(two_jobs())
    for width in "0", "":
        browser.execute_async_script(
            "document.body.style.width = arguments[0];"
            "requestAnimationFrame(() => requestAnimationFrame(arguments[1]));",
            width,
        )
    assert "a / lead, task 0" in hover(browser, 0.1, 0.25) + hover(browser, 0.1, 0.75)


def test_names_stay_text(browser, show):
    result = hostile()
    trace = replace(read_trace(result.workload), name=HOSTILE[7], warnings=tuple(HOSTILE))
    show(result, trace=trace)
    assert browser.find_elements("css selector", "b, img") == []
    show(result, Failure(HOSTILE[7], "recorded", HOSTILE[0], refused=False), trace=trace)
    assert browser.find_elements("css selector", "b, img") == []
    for selector in (".key", "#queues", ".machine", "#stages", "#input"):
        for name in ("</script><b>x", "=1+1", "$a_b$", "[red]", r"two\r\nlines", "&amp;"):
            assert name in text(browser, selector), selector
    segment = next(s for s in result.schedule if s.stage == HOSTILE[0] and s.end - s.start > 1)
    x = (segment.start + segment.end) / 2 / result.makespan
    y = (HOSTILE.index(segment.machine) + 0.5) / len(HOSTILE)
    assert f"/ {HOSTILE[0]}, task {segment.task}" in hover(browser, x, y)


def test_a_run_too_large_for_the_page_is_summarised(browser, show, monkeypatch):
    monkeypatch.setattr(page, "_MAX_SEGMENTS", 5_000)
    show(large(6_000, machines=20))
    assert "Summarised from 6,000 segments" in text(browser, "figcaption")
    assert "90% to 100% of vcores held" in hover(browser, 0.3, 0.52)


def test_a_comparison_labels_what_ifs_zooms_as_one_and_draws_no_chart_twice(browser, show):
    result = two_jobs()
    strict = [run(result.workload, policy, precedence="strict") for policy in ("heft", "heft")]
    show(result, *strict, Failure("lp-bvn", "recorded", "too large", refused=True))
    _, first, second, _, last = texts(browser, "#headline tr")
    assert "what-if" not in first and "what-if: every edge strict" in second
    assert "refused too large" in last and "not like for like" in text(browser, ".warning")
    assert "the same schedule" in texts(browser, "figure h3")[1]
    zoom(browser, (0.4, 0.1), (0.6, 0.9))
    assert [min(ticks) > 1 for ticks in browser.execute_script(TICKS)] == [True] * 3


@pytest.mark.parametrize("factor", [0, 1e-6, 1e9])
def test_any_time_scale(browser, show, factor):
    show(run(scaled(two_jobs().workload, factor), "fifo"))
    assert ("a / lead, task 0" in hover(browser, 0.1, 0.25) + hover(browser, 0.1, 0.75)) == bool(
        factor
    )


def test_a_page_stays_within_its_size_by_summarising_some_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MAX_PAGE_BYTES", 800_000)
    write_report([large(20_000, machines=20, seed=seed) for seed in range(3)], tmp_path / "page")
    assert (tmp_path / "page").stat().st_size < 800_000
    assert 0 < (tmp_path / "page").read_text(encoding="utf-8").count("Summarised from") < 3


on_both_screens = pytest.mark.parametrize("width", [1280, 390])


def skewed():
    """A stage of 10 s, and then one whose second task takes 6 s. The log calls that task 17."""
    recorded = [(3, "host-a"), (17, "host-z")]
    stages = [
        Stage("scan", [10, 10]),
        Stage("join", [1, 6], {"scan": 0}, label="collect at q.py:9", recorded_tasks=recorded),
    ]
    return run(Workload([Machine("m1"), Machine("m2")], [Application("a", stages)]), "fifo")


def long_and_short():
    """On one machine, an application of 9 s in queue etl is ahead of one of 1 s."""
    applications = [
        Application("id-1", [Stage("s", [9], memory_mb=2048)], queue="etl", label="nightly"),
        Application("id-2", [Stage("s", [1], memory_mb=1024)], queue="adhoc", label="query"),
    ]
    return Workload([Machine("m", memory_mb=4096)], applications)


@on_both_screens
def test_a_what_if_says_so_with_its_command_and_no_folder(browser, show, cli, tmp_path, width):
    (tmp_path / "private").mkdir()
    log = shutil.copy(read_trace("spark-straggler-slow").files[0], tmp_path / "private" / "log.gz")
    cli(f"explain {log} --without slow-machines --out .")
    show(width=width)
    assert "what-if" in text(browser, "#what-if")
    assert "--without slow-machines" in text(browser, "#what-if")
    assert text(browser, "#command").startswith("fracsched explain log.gz --without slow-machines")
    assert "fracsched run log.gz" in text(browser, "#findings")
    assert "private" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_unchanged_run_is_not_called_a_what_if(browser, show):
    trace = read_trace("spark-straggler-slow")
    show(run(trace), trace=trace)
    assert texts(browser, "#what-if") == []
    assert text(browser, "#command") == "fracsched run spark-straggler-slow --policy spark"
    assert "totals over the whole recording" in text(browser, "#input")


@on_both_screens
def test_a_tooltip_tells_the_simulated_machine_from_the_recorded_one(browser, show, width):
    show(skewed(), width=width)
    assert "Simulated timeline" in texts(browser, "h2")
    tip = hover(browser, 0.9, 0.25) + hover(browser, 0.9, 0.75)
    assert "a / join (collect at q.py:9), task index 17 simulated: work on m" in tip
    assert "in the log it ran on host-z" in tip


@on_both_screens
def test_one_menu_starts_on_the_best_run_and_reaches_every_run(browser, show, width):
    fifo, srpt = (run(long_and_short(), policy) for policy in ("fifo", "srpt"))
    copies = [replace(fifo, policy=f"copy{n}") for n in range(9)]
    show(fifo, *copies, srpt, width=width)
    assert len(texts(browser, "#run option")) == 11
    assert text(browser, "#run :checked") == "srpt (best)"
    # The short application goes first: 1 s instead of 10 s, and the other 10 s instead of 9 s.
    changes = [cell(browser, "#applications", name, "Change") for name in ("query", "nightly")]
    assert changes == ["-90.0%", "+11.1%"]
    press(browser, "#run", "UP")
    assert "Applications under copy8" in texts(browser, "h2")
    assert "Stages under copy8" in texts(browser, "h2")
    assert cell(browser, "#applications", "query", "Completion (s)") == "10"
    assert cell(browser, "#queues", "adhoc", "Change") == "+0.0%"


@on_both_screens
@pytest.mark.parametrize("way", ["table", "bar", "path by touch", "keyboard"])
def test_choosing_a_stage_zooms_to_it_and_shows_its_slowest_task(browser, show, width, way):
    show(skewed(), width=width)
    if way == "table":
        press(browser, "[data-stage='1']", "ENTER")
    elif way == "bar":
        mouse(browser, 0.65, 0.25).click().perform()
    elif way == "path by touch":
        touch(browser, (0.8, -0.25))
    else:
        press(browser, ".gantt", "RIGHT", "RIGHT", "ENTER")
    selection = wait_for(browser, "document.getElementById('selection').textContent")
    assert "task index 17, with 6 s" in selection and "host-z" in selection
    assert time_shown(browser)[0] == 10
    assert len(texts(browser, ".slowest")) == 1
    press(browser, ".gantt", "ESCAPE")
    assert (time_shown(browser)[0], text(browser, "#selection")) == (0, "")


@on_both_screens
def test_charts_work_by_touch_and_by_keyboard(browser, show, width):
    show(skewed(), width=width)
    touch(browser, (0.3, 0.25))
    assert "a / scan, task 0" in wait_for(browser, "document.getElementById('tip').textContent")
    assert browser.find_element("id", "tip").is_displayed()
    touch(browser, (0.5, 0.5), (0.7, 0.5), (0.9, 0.5))
    assert time_shown(browser)[0] >= 8
    press(browser, "#reset", "ENTER")
    press(browser, ".gantt", "DOWN", "DOWN")
    assert "a / scan, task 1 simulated: work on m2" in text(browser, "#tip")
    press(browser, ".gantt", "+", "+")
    assert time_shown(browser)[0] > 3 and time_shown(browser)[1] < 8
    press(browser, "#reset", "ENTER")
    press(browser, "#usage", *["RIGHT"] * 30)  # at 12 s, only the slow task still runs
    assert text(browser, "#tip").startswith("work 50% at 12.")


@on_both_screens
def test_nothing_is_cut_off_and_names_break_between_their_parts(browser, show, width):
    name = "capacity:config=capacity-scheduler.xml,site=yarn-site.xml,heartbeat=1,masters=true"
    result = run(long_and_short(), "fifo")
    show(result, replace(result, policy=name), width=width)
    overflowing = """return [document.documentElement, ...document.querySelectorAll('.scroll')]
      .filter((node) => node.scrollWidth > node.clientWidth).length"""
    assert browser.execute_script(overflowing) == 0
    names = browser.find_elements("css selector", "#applications th[scope]")
    assert [name.text for name in names] == ["nightly", "query"]
    assert all(name.rect["x"] + name.rect["width"] <= width for name in names)
    parts = browser.find_elements("css selector", "#headline .word")
    assert "capacity-scheduler.xml," in [part.text for part in parts]
    assert max(part.rect["height"] for part in parts) < 30  # each is on one line


@on_both_screens
def test_a_slanted_drag_zooms_only_the_time(browser, show, width):
    show(skewed(), width=width)
    zoom(browser, (0.4, 0.1), (0.9, 0.45))
    assert time_shown(browser)[0] > 6
    assert texts(browser, ".machine") == ["m1", "m2"]


@on_both_screens
def test_the_chosen_edge_stays_when_the_run_changes(browser, show, width):
    show(*compare("chain", ["pipeline", "heft", "fifo@strict"]), width=width)
    press(browser, "#edge", "END")
    chosen = text(browser, "#edge :checked").partition(" (")[0]
    assert chosen not in texts(browser, "#edge option")[0]
    for _ in range(2):
        press(browser, "#run", "DOWN")
        assert text(browser, "#edge :checked").startswith(chosen)
    assert text(browser, "#edge :checked").endswith("(strict)")


@on_both_screens
def test_figures_that_differ_are_explained(browser, show, width):
    slots = [Machine(f"h {kind} slots", host="h", vcores=0.5) for kind in ("map", "reduce")]
    stages = [Stage("first", [3, 3], vcores=0.5), Stage("second", [2], vcores=0.5)]
    show(run(Workload(slots, [Application("a", stages)]), "fifo"), width=width)
    assert "on 1 host. They are simulated as 2 machines" in text(browser, "#subject")
    # The second stage waits 3 s for a container, and runs for 2 s.
    assert "second (5 s)" in text(browser, "#findings")
    assert cell(browser, "#stages", "second", "Running (s)") == "2"
    assert cell(browser, "#stages", "second", "On critical path (s)") == "5"


@on_both_screens
def test_a_shared_cluster_shows_what_each_owner_holds_and_uses(browser, show, width):
    class InExecutors(Policy):
        """Each application holds an executor of two slots and 2 GB, and runs one task in it."""

        def schedule(self, sim):
            for application in sim.arrived:
                executor = sim.open_executor(application, sim.machines[0], 2, 2048)
                self.__dict__[application.name] = executor
                sim.start(application.stages[0].tasks[0], executor)
            for task in sim.finished:
                sim.close_executor(self.__dict__[task.stage.application.name])

    workload = replace(long_and_short(), machines=[Machine("m", vcores=4, memory_mb=8192)])
    show(run(workload, InExecutors()), width=width)
    assert {"nightly", "query", "whole cluster"} == set(texts(browser, "#shared .key li"))
    press(browser, "#owner", "END")
    assert {"etl", "adhoc", "whole cluster"} == set(texts(browser, "#shared .key li"))
    press(browser, "#holdings", "RIGHT")
    assert text(browser, "#tip").startswith("adhoc, held but not used 1 at")
    assert cell(browser, "#applications", "nightly", "Memory held (GB·s)") == "18"
    assert cell(browser, "#applications", "nightly", "Used") == "50%"
