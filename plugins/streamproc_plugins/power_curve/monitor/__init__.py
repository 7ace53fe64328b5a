"""The alarm: what is usual for a turbine, how far that wanders in a healthy one, and the decision."""
