"""Find the dated tables in a grid of cells, whether their dates run down or across."""

from bayesmacro.data.readers import across, down
from bayesmacro.data.readers.cells import Grid
from bayesmacro.data.readers.table import DatedTable


def find(grid: Grid, column: str | None, date: str | None) -> list[DatedTable]:
    """Return the grid's tables: several if they stand side by side, and none without dates."""
    header = across.header(grid)
    if header is not None:
        return [across.with_parts(across.melt(grid, header), column)]
    folded = across.year_by_part(grid, column)
    return down.tables(grid, date) if folded is None else [folded]
