"""The dissipation rate ε from sonics and lidars."""
