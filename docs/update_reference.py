"""Rewrites the lists of options and JSON keys in the manual from the code.

Run `python docs/update_reference.py` after you add or change an option or a key. A test fails if
the pages are out of date. A key's meaning is the docstring of the attribute with the same name.
"""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path

import fracsched as fs
from experiments.analysis.explanation import ExplanationData, Finding
from experiments.analysis.sizing import Point, SizingData
from fracsched.cli.app import fracsched as commands

REFERENCE = Path(__file__).parent / "reference"

# The meanings of the keys that are not documented attributes.
MEANINGS = {
    "version": "The version of this JSON format.",
    "policy": "The policy's SPEC.",
    "checked": "True unless `--no-check` was given.",
    "details": "The [policy's own](policies.md) figures.",
    "segments": "The number of rows in `schedule.csv`.",
    "events": "The number of events that the engine processed.",
    "mean_waiting_time": "The mean time from arrival to the first task.",
    "mean_slowdown": "The mean of the applications' `slowdown`.",
    "mean_duration": "The mean of the applications' `duration`.",
    **{
        f"p{rank}_completion_time": f"The {rank}th percentile of the completion times."
        for rank in (50, 90, 95, 99)
    },
    "node_local_share": "The share of attempts that ran on a machine with their input.",
    "rack_local_share": "The share that ran elsewhere in a rack with their input.",
    "remote_share": "The share that ran in another rack.",
    "moved_mb": "The input and state that attempts fetched from other machines.",
    "memory_mb_seconds": "The memory that was held, with masters and idle executors.",
    "vcore_seconds": "The vcores that were held, with masters and idle executors.",
    "used_memory_mb_seconds": "The part of that memory that running tasks held.",
    "used_vcore_seconds": "The part of those vcores that running tasks held.",
    "preempted_containers": "The number of containers that the scheduler took away.",
    "name": "The application's id.",
    "label": "The application's name for people, or null.",
    "queue": "The queue that it was submitted to.",
    "user": "The user who submitted it.",
    "weight": "Its weight in the weighted sums.",
    "arrival": "When it arrived.",
    "finish": "When its last task ended.",
    "application": "The id of the explained application, or null for the mean over several.",
    "outcome": "How the recorded run ended: `succeeded`, `failed`, `killed`, `unfinished` or null.",
    "incidents": "A sentence for each thing that went wrong in the recorded run.",
    "completion_breakdown": "`completion_time` by cause.",
    "duration": "The time from submission to end, with start-up and shut-down.",
    "duration_breakdown": "`duration` by cause.",
    "recorded_duration": "The duration that the log shows, or null.",
    "recorded_breakdown": "`recorded_duration` by cause, or null.",
    "streams": "The batch times of each stream, and whether it keeps up.",
    "locality": "The four locality figures of `run`.",
    "queues": "The completion time of each queue, by cause.",
    "applications": "The figures of each application, as in `run`.",
    "deadline": "The deadline in seconds.",
    "percentile": "The value of `--percentile`, or null.",
    "curve": "A point for each size that was simulated.",
    "floor_cause": "A few sentences that say what sets the floor.",
    "machines": "The number of machines, as `--resize` counts them.",
    "makespan": "The time at which the last task ends.",
}


def documented(*classes):
    """The docstrings of the classes' fields and properties. The first class wins."""
    found = {}
    for owner in reversed(classes):
        body = ast.parse(inspect.getsource(owner)).body[0].body
        for node, following in pairwise([*body, None]):
            if isinstance(node, ast.AnnAssign) and isinstance(following, ast.Expr):
                found[node.target.id] = following.value.value
            elif isinstance(node, ast.FunctionDef) and node.decorator_list:
                found[node.name] = ast.get_docstring(node)
    return found


def key_table(keys, meanings):
    """A table row for each key. A key that has no meaning raises `KeyError`."""
    meanings = MEANINGS | {key: text for key, text in meanings.items() if text}
    rows = [f"| `{key}` | {' '.join(meanings[key].split())} |" for key in keys]
    return re.sub(r"\bNone\b", "null", "\n".join(["| Key | Meaning |", "| --- | --- |", *rows]))


def option_table(options):
    rows = ["| Option | Meaning |", "| --- | --- |"]
    for option in options:
        value = option.metavar or "|".join(getattr(option.type, "choices", ()))
        flag = f"{option.opts[0]} {value}".strip().replace("|", r"\|")
        rows.append(f"| `{flag}` | {option.help} |")
    return "\n".join(rows)


def generated_blocks():
    """The text of each generated block, by its name."""
    options = {
        name: [option for option in commands.commands[name].params if option.opts[0][0] == "-"]
        for name in ("info", "run", "compare", "explain", "size", "validate")
    }
    shared = {option.name for option in options["info"]}
    blocks = {
        f"options of {name}": option_table(option for option in own if option.name not in shared)
        for name, own in options.items()
    }
    blocks["shared options"] = option_table(options["info"])
    summaries = (
        f"| `{name}` | {command.get_short_help_str(200)} |"
        for name, command in commands.commands.items()
    )
    blocks["commands"] = "\n".join(["| Command | What it does |", "| --- | --- |", *summaries])

    run = fs.run("chain", "fifo").to_dict()
    explanation = fs.explain("chain", "fifo").to_dict()
    sizing = fs.size("chain", 30, "fifo").to_dict()
    of_result = documented(fs.Result)
    accuracy = list(fs.run("chain", "fifo").accuracy())

    def own(keys):
        return [key for key in keys if key not in accuracy]

    return blocks | {
        "keys of accuracy": key_table(accuracy, of_result),
        "keys of run": key_table(own(run), of_result),
        "keys of an application": key_table(
            run["applications"][0], documented(fs.ApplicationResult)
        ),
        "keys of explain": key_table(own(explanation), documented(ExplanationData)),
        "keys of a finding": key_table(explanation["findings"][0], documented(Finding)),
        "keys of size": key_table(own(sizing), documented(SizingData)),
        "keys of a point": key_table(sizing["curve"][0], documented(Point)),
    }


def updated_pages():
    """Each page that has generated blocks, with its current text."""
    blocks = generated_blocks()
    pattern = re.compile(r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)", re.S)
    return {
        page: pattern.sub(lambda m: f"{m[1]}\n{blocks[m[2]]}\n\n{m[3]}", page.read_text("utf-8"))
        for page in (REFERENCE / "command-line.md", REFERENCE / "json-output.md")
    }


if __name__ == "__main__":
    for page, text in updated_pages().items():
        page.write_text(text, encoding="utf-8")
