"""Any text, Excel or Parquet table: its encoding, headings, numbers and dates. It knows no site.

Every module but `names`, `units` and `missing` may load polars.
"""
