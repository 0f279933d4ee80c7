"""Protect finished work on disk from killed runs, damaged files and concurrent runs.

This package handles records of bytes, and knows nothing of the results in them. `folder` creates
and locks the output folder. `journal` stores finished work as it arrives, in the format of
`framing`, and `coverage` tracks which realizations it has. Work that fills whole `chunks` goes into
a `part_file` instead, to which the journal refers. `atomic_write` replaces an archive in one step.
"""
