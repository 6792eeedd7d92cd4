"""Reads figures back from the tables that the suites print."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_NUMBER = r"\d[\d,]*(?:\.\d+)?"


class Row(dict[str, str]):
    """The cells by their column's name. A figure that is not there is a LookupError."""

    def number(self, column: str, unit: str = "") -> float:
        """Return the cell's first number, or its first in this unit."""
        if not (found := re.search(rf"({_NUMBER}){f' {unit}' if unit else ''}", self[column])):
            raise LookupError(f"no figure under '{column}' in the row {list(self.values())}")
        return float(found[1].replace(",", ""))

    def over(self, other: "Row", column: str) -> float:
        return self.number(column) / other.number(column)


class Table(NamedTuple):
    title: str
    rows: list[Row]

    def row(self, *cells: str) -> Row:
        """Return the first row in which each of these begins a cell."""
        for row in self.rows:
            if all(any(own.startswith(cell) for own in row.values()) for cell in cells):
                return row
        raise LookupError(f"the table '{self.title}' has no row for {', '.join(cells)}")

    def numbers(self, column: str, unit: str = "") -> list[float]:
        """Return a column, without its blanks and its mean."""
        rows = (row for row in self.rows if row[column] and not next(iter(row.values())).startswith("geometric mean"))
        return [row.number(column, unit) for row in rows]


def parse(text: str) -> list[Table]:
    """A column such as `÷ CRAM` is named together with the one before it, since a table may have several."""
    tables = []
    for title, lines in re.findall(r"(?m)^### (.*)\n\n((?:\|.*(?:\n|\Z))+)", text):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines.splitlines())
        names: list[str] = []
        for name in header:
            names.append(f"{header[len(names) - 1]} {name}" if name.startswith("÷") else name)
        tables.append(Table(title, [Row(zip(names, row, strict=True)) for row in rows]))
    return tables


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    """The first `words` columns are set left, and the figures right."""
    head, *lines = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return "\n".join([head, "|" + "---|" * words + "--:|" * (len(header) - words), *lines])
