"""The zoomable timeline of a run or a replay.

`events` picks what is worth a close look, and `bins` cuts the time finely around it. `series` fills the bins from the
stored tables, and `panels` lays them out with Bokeh. `embed` joins that with the page's own script.
"""
