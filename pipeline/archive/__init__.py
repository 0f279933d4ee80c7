"""A run's results on disk: its folder, its journal and the archive results.nc.

A campaign hands in solved realizations through `disk` and `writer`, and a long one also as
`stripes` through `growing`. A report reads them back through `opening`, from a file or from an
xarray Dataset. `variables` declares what is stored.
Every later release must be able to open these files.
"""
