"""The numerical methods behind the compiled charging solvers. Each solves one cell at a time.

A method takes a cell's channels and requests. It returns beams, which are the columns of a factor F
of the covariance W = F F^H, and an upper bound on the objective that proves them optimal.
docs/charging.md derives the methods. A scheme tries them in this order:

- `crowded` gives cells of many users to `newton` (for charging=optimal). That method works in the
  basis of `triangular`, and takes its steps from `multipliers`.
- `eigenbeam` is a closed form for charging=optimal, where no request limits the beam.
- `ascent` (for charging=optimal) and `max_min_descent` (for charging=max_min) are coordinate
  methods for linearly independent channels. They use the variables of `amplitudes` and the
  optimality test of `certificate`.
- `programs` states any cell as a semidefinite program for `interior_point`, the fallback solver.

`simplex` serves solver=paper. `span` and `linalg` hold the linear algebra that all of them share.
"""
