"""Models of turbulence at a point, and their fits to a sonic."""
