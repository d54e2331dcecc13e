"""Refusals, limits and files. It loads no heavy library."""

from qlstop._errors import QlstopError, QlstopWarning, choice, hint, is_list, number, whole, within
from qlstop._files import StrPath, decoded, read_bytes
from qlstop._limits import MAX_AMOUNT, MAX_DATES, MAX_TRAIN_PATHS

__all__ = [
    "MAX_AMOUNT",
    "MAX_DATES",
    "MAX_TRAIN_PATHS",
    "QlstopError",
    "QlstopWarning",
    "StrPath",
    "choice",
    "decoded",
    "hint",
    "is_list",
    "number",
    "read_bytes",
    "whole",
    "within",
]
