"""Compiling, threads, Dask, progress, warnings and the machine's limits."""
