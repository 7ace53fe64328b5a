"""Wind physics as plain functions on arrays. It imports nothing else of the project."""
