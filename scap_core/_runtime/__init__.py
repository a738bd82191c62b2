"""Compiling, threads, Dask, progress, findings and the machine's limits."""
