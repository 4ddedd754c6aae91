"""The limits that keep the cost of reading in proportion to the size of a file."""

from rfaded_jax.model.errors import InputError

MAX_LINE = 1_000_000
MAX_COLUMNS = 10_000
MAX_CELL = 300
MAX_LABEL = 200
_FREE_AREA, _AREA_PER_CELL = 2_000_000, 30


def check_extent(rows: int, columns: int, cells: int, farthest: str) -> None:
    """Refuse a table that is too wide, or nearly all empty. `farthest` says where it reaches out."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"There are {columns:,} columns ({farthest}), past the limit of {MAX_COLUMNS:,}. "
            "Delete stray cells, or write a row for each sample."
        )
    if rows * columns > max(_FREE_AREA, _AREA_PER_CELL * cells):
        raise InputError(
            f"{cells:,} cells are spread over {rows:,} rows and {columns:,} columns ({farthest}), past the "
            f"limit of {_FREE_AREA:,} places for a nearly empty table. Delete the cells far from the data."
        )
