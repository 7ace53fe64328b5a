"""Shear and length scales from the cups of a mast."""
