"""The width of the 90 % intervals that results carry."""

NORMAL_90 = 1.645
"""Half the width of a 90 % interval, in standard errors that are known."""
