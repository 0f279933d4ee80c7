"""Run any job in this process or on Ray.

The caller gives an executor a `Job` and the ranges of realizations to solve. The executor cuts them
into `Unit`s and yields each realization's result exactly once, even if workers fail. Nothing here
knows what a study is, and the calling process (the driver) never imports Ray.

Start with `open_executor` below and with `interface.py`. docs/cluster.md describes the processes.
"""

from importlib.util import find_spec

from pipeline.errors import UserError
from pipeline.execution.interface import Executor, Job, Unit
from pipeline.execution.on_ray import RayExecutor
from pipeline.execution.serial import SerialExecutor

__all__ = ["Executor", "Job", "Unit", "open_executor"]


def open_executor(kind: str, address: str | None = None, workers: int | None = None) -> Executor:
    """Return an executor of this kind, "ray" or "serial", for use in a `with` statement.

    `address` and `workers` are the keys of the same names. No process starts until there is work.

    >>> from pipeline.campaign.work import Sweep
    >>> from pipeline.settings.study import read_study
    >>> job = Sweep(read_study(["K=2"]).grid.points, "cells", 0)
    >>> with open_executor("serial") as executor:
    ...     sum(unit.size for unit, result in executor.run(job, [Unit(group=0, start=0, stop=100)]))
    100
    """
    if kind == "serial":
        if address:
            raise UserError(f"address={address} needs executor=ray, not executor=serial.")
        return SerialExecutor()
    if kind == "ray" and not find_spec("ray"):
        if address:
            raise UserError(
                f"address={address} needs Ray, which is not installed (it has no release for "
                "Intel Macs). Run the command on a node of the cluster, or leave out address=."
            )
        return SerialExecutor(
            "note: Ray is not installed (it has no release for Intel Macs), so this run solves "
            "on one core, as with executor=serial."
        )
    if kind == "ray":
        return RayExecutor(address, workers)
    raise UserError(f"executor={kind} is unknown. Choose ray or serial.")
