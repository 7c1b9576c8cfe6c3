"""`report.html`: one self-contained page with findings, tables and interactive charts.

Begin with `page.py`, which fills the template `page.html`. `tables.py` and `run.html` make the
tables of one run. `charts.py` makes the data that the scripts draw: `chart.js` has axes, tooltips
and zooming, `gantt.js` the timeline, and `page.js` connects them to the page.
"""
