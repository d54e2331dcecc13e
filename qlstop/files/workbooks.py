"""Open a user's Excel workbook."""

import io
import warnings
from typing import Any

from qlstop._errors import QlstopError

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def opened(data: bytes, **options: bool) -> Any:
    """openpyxl's workbook. The `options` are those of its `load_workbook`."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            return load_workbook(io.BytesIO(data), **options)
    except Exception as error:
        raise QlstopError(
            f"a workbook must be an .xlsx file with no password ({error}). Save it as .xlsx or CSV."
        ) from None
