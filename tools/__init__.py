"""Scripts that write the generated files of the docs and of deploy/."""
