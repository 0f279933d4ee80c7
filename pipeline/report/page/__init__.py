"""report.html: one page about some results, for a reader who has neither Python nor the manual.

`document.build` makes the page from the run's tables, figures and warnings. `quantities`,
`settings` and `origin` each write a section of it with the elements of `markup`. `file` writes the
page to disk, and removes one that is outdated.
"""
