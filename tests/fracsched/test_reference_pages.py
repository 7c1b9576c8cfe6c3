"""The manual's lists of options and JSON keys are those of the code."""

import runpy
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "docs" / "update_reference.py"


def test_the_generated_lists_are_up_to_date():
    for page, text in runpy.run_path(str(SCRIPT))["updated_pages"]().items():
        assert page.read_text("utf-8") == text, "run python docs/update_reference.py"
