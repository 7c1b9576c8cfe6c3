"""The Matplotlib figures, one module for each kind.

Begin with `style.py`, which they all use. `gantt_layout.py`, `colours.py` and `captions.py` are
shared with the HTML report, so that both show a schedule in the same way.
"""
