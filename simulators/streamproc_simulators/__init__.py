"""Synthetic wind with a known truth. Nothing here shares model code with the estimators."""
