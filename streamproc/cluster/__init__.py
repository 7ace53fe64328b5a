"""Replaying an archive on Dask, in parts that together give the results of a single process."""
