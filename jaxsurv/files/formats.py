"""A file's bytes, within the limit on size, and the format that they show."""

import gzip
import io
import re
from pathlib import Path

from jaxsurv.errors import DataError
from jaxsurv.files.messages import reading

MAX_BYTES = 10**9
MAX_CELLS = 2 * 10**8

_SIGNATURES = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
}
_FOREIGN = {
    "an R data file": rb"RD[XA][23]\n|X\n\x00",
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "compressed in a way other than gzip": rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "an SPSS portable file": rb"(?s).{40}ASCII SPSS PORT FILE",
    "an Arrow or Feather file": rb"ARROW1\x00",
}


def load(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            raw = _bounded(file, path)  # a pipe states no size
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    with reading(path, "a gzip file"), gzip.open(io.BytesIO(raw)) as packed:
        return _bounded(packed, path)


def _bounded(file: io.BufferedIOBase, path: Path) -> bytes:
    content = io.BytesIO()
    while block := file.read(1 << 24):
        check_size(path, content.tell() + len(block))
        content.write(block)
    return content.getvalue()


def check_size(path: Path, size: int = 0, cells: int = 0) -> None:
    """Refuse more bytes, once unpacked, or more cells than the limits."""
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = f"{MAX_BYTES / 1e9:g} GB, unpacked" if size > MAX_BYTES else f"{MAX_CELLS:,} cells"
        raise DataError(
            f"{path} is too large: the limit is {limit}. Save only the columns and rows that the "
            "analysis needs."
        )


def format_of(raw: bytes, path: Path) -> str:
    """The format, by content: many a file called .xls is text."""
    start = raw[:512]
    for what, signature in _FOREIGN.items():
        if re.match(signature, start):
            raise DataError(f"{path} is {what}, which jaxsurv does not read. Save it as CSV.")
    return next((name for name, sign in _SIGNATURES.items() if re.match(sign, start)), "text")
