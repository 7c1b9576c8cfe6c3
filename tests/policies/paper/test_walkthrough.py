"""The walkthrough in the manual prints what it shows."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).resolve().parents[3] / "docs" / "explanation" / "walkthrough.md"


@pytest.mark.usefixtures("no_drawing")
def test_each_block_prints_the_text_below_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pattern = r"```python\n(.*?)```\n\n```text\n(.*?)```"
    blocks, names = re.findall(pattern, PAGE.read_text(encoding="utf-8"), re.S), {}
    assert len(blocks) == 5
    for code, shown in blocks:
        exec(code, names)
        assert capsys.readouterr().out == shown
