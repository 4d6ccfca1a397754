"""Tables in files: read without silent guesses, and written whole. Read `source` first."""

from jaxsurv.files.source import Source, open_source, read
from jaxsurv.files.writing import check_place, check_writable, replacing, write_table

__all__ = [
    "Source",
    "check_place",
    "check_writable",
    "open_source",
    "read",
    "replacing",
    "write_table",
]
