"""Files of samples, and tables in general. Importing this loads polars."""

from streamproc.sources.files.formats import is_data_file
from streamproc.sources.files.sample_file import SampleFile, open_file
from streamproc.sources.files.small_tables import column_numbers, read_table

__all__ = ["SampleFile", "column_numbers", "is_data_file", "open_file", "read_table"]
