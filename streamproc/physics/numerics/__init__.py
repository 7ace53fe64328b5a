"""Numerical tools that know no wind."""
