"""How large a user's file may be, also once it is unpacked."""

from robustbench.core.errors import InputError
from robustbench.core.files import check_size
from robustbench.instances.instance import MAX_FILE_BYTES

MAX_BYTES = MAX_FILE_BYTES
MAX_LINES = 2_000_000
MAX_WORKBOOK_CELLS = 20_000_000
"""Its reader needs 70 bytes for each cell up to the last one that is used."""


def check_bytes(name: object, size: int) -> None:
    check_size(name, size, MAX_BYTES)


def check_variables(name: object, count: int) -> None:
    if count > MAX_LINES:
        raise InputError(
            f"{name}: there are more than the limit of {MAX_LINES:,} rows or variables"
        )
