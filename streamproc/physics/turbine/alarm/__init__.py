"""The underperformance alarm: what is usual for a turbine, how far that wanders, and the test for a step."""
