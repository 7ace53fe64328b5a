"""The live page and the report. Both draw the charts that plugins describe."""
