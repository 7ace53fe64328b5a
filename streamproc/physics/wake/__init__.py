"""Wakes in a farm (Hedevang 2012, paper D)."""
