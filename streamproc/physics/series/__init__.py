"""Statistics of time series: moments, increments, trends and spectra."""
