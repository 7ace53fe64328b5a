"""The papers' own results, found again: each writes a table and a plot into docs/validation/papers.md."""
