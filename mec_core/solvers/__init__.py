"""What the offloading and charging solvers share.

- `schemes` finds the function that implements a scheme.
- `jit` has the decorators that compile a function with Numba. Such a function is called a kernel.
- `cache` chooses where compiled code is stored between runs, and `locator` tells Numba. `sources`
  detects that it is out of date, and `checked_files` that it is damaged.
- `linking`, `lowering` and `signatures` shorten compilation. `internals` detects that Numba's
  private parts have changed.
- `interpreted` runs kernels as Python, for debugging.
- `conic` solves a CVXPY program so that its dual solution gives a bound.
"""
