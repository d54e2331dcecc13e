"""An Excel workbook as the text that its first sheet of prices would be."""

import csv
import io
from typing import Any

from qlstop._errors import QlstopError
from qlstop.files.workbooks import opened
from qlstop_sklearn._prices.table import Table, find_table


def table_in_workbook(data: bytes) -> Table:
    """Formulas give their last computed values. Rows keep their numbers in the sheet."""
    refusals = []
    for sheet in opened(data, data_only=True).worksheets:
        for merged in list(sheet.merged_cells.ranges):  # A heading over several columns heads each.
            if merged.min_col > 1:
                sheet.unmerge_cells(merged.coord)
                for column in range(merged.min_col, merged.max_col + 1):
                    sheet.cell(
                        merged.min_row, column, sheet.cell(merged.min_row, merged.min_col).value
                    )
        text = io.StringIO()
        rows = sheet.iter_rows(min_row=1, min_col=1, values_only=True)
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        try:
            return find_table(text.getvalue(), delimiters=(",",))
        except QlstopError as error:
            refusals.append(QlstopError(f"in the sheet {sheet.title!r}, {error}"))
    raise refusals[0] if refusals else QlstopError("a workbook must have a sheet; it has none.")


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())
