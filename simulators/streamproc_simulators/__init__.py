"""Synthetic wind with a known truth. Nothing here shares model code with the estimators."""

from streamproc_simulators.simulation import Simulation

__all__ = ["Simulation"]
