"""Speed and memory, as ratios to a peer in the same run.

Each `time_*` module is one table of docs/performance.md. It has the table's `COLUMNS`, and a
function `rows`, which maps the first cell of each row to a job that measures the other cells.
"""
