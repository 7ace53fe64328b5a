"""One turbine's power in turbulent wind."""
