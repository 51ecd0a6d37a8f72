"""The largest inputs that are read. Each lies well above real use and is checked before memory is taken."""

from rfscell.core.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_VALUES = 250_000_000
MAX_FILE_BYTES = 4 * 2**30
MAX_LINE_BYTES = 4 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_PACKING_RATIO = 100
MAX_NESTING = 32
MAX_FRAME_SPAN = 100_000
MAX_FRAME_NUMBER = 999_999_999
MAX_COORDINATE = 1e12

_HARMLESS_BYTES = 16 * 2**20


def check_table_size(source: str, rows: int, columns: int = 1) -> None:
    """Refuse a table with too many rows, columns or values."""
    for count, limit, what, cure in (
        (rows, MAX_ROWS, "rows", "Split the movie into parts."),
        (columns, MAX_COLUMNS, "columns", "Give each detection a row, not a column."),
        (rows * columns, MAX_VALUES, "values", "Leave out the columns that you do not need."),
    ):
        if count > limit:
            raise InputError(f"{source}: the table is over the limit of {limit:,} {what}. {cure}")


def check_unpacked_size(source: str, unpacked: int, packed: int) -> None:
    """Refuse a compressed file that unpacks to too much, or to far more than real data does."""
    limit = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, MAX_PACKING_RATIO * packed))
    if unpacked > limit:
        raise InputError(
            f"{source}: it unpacks to over {limit // 2**20:,} MiB, the limit for a file of its size. "
            "Save the table as plain CSV."
        )
