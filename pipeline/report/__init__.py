"""Turn an archive into statistics, tables, warnings and figures. Nothing here solves anything.

`summary.report` makes all that a finished run shows: the printed table and warnings, summary.csv,
figures/ and report.html. `statistics` computes the mean or a quantile of any variable.
"""
