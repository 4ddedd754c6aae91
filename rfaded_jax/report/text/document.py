"""A one-screen report, as plain text and as HTML."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

WIDTH = 100
_TABLE_WIDTH = 112
_IN_FULL = 3
_IN_BRIEF = 6


@dataclass(frozen=True)
class Document:
    """What a report says, from top to bottom.

    Attributes:
        headline: The verdict.
        before, after: Labelled lines above and below the table.
        table: The header, then the rows. A column that is empty in every row is left out.
        align: "<" or ">" for each column.
        warnings: In plain words, the gravest first. Three are shown in full.
        tables: Those of the reaches or the series, which follow the first.
    """

    headline: str
    before: Sequence[tuple[str, str]]
    table: Sequence[Sequence[str]]
    align: str
    after: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    tables: Sequence[Sequence[Sequence[str]]] = ()

    def text(self, width: int = WIDTH) -> str:
        """For a terminal or a file. All but the table is wrapped to `width`."""

        def wrap(lead: str, text: str) -> str:
            lines = textwrap.wrap(printable(text), max(width - len(lead), 40), break_on_hyphens=False)
            return printable(lead) + f"\n{' ' * len(lead)}".join(lines)

        def lines(table: list[tuple[str, list[str]]]) -> list[str]:
            columns = [[f"{cell:{side}{max(map(len, cells))}}" for cell in cells] for side, cells in table]
            return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]

        margin = max((len(label) for label, _ in (*self.before, *self.after)), default=0) + 2
        blocks = [
            [wrap("", self.headline), *(wrap(label.ljust(margin), text) for label, text in self.before)],
            *map(lines, self._tables()),
            [wrap(label.ljust(margin), text) for label, text in self.after],
            ["Warnings", *(wrap("- ", warning) for warning in self._shown())] if self.warnings else [],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        """For a notebook."""

        def lines(facts: Sequence[tuple[str, str]]) -> str:
            return "<br>".join(f"<b>{escape(label)}</b> {escape(text)}" for label, text in facts)

        def table(columns: list[tuple[str, list[str]]]) -> str:
            marked = [
                [
                    f'<{tag} style="text-align:{"left" if side == "<" else "right"}">{escape(cell)}</{tag}>'
                    for tag, cell in zip(["th", *["td"] * (len(cells) - 1)], cells, strict=True)
                ]
                for side, cells in columns
            ]
            rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*marked, strict=True))
            return f"<table>{rows}</table>"

        items = "".join(f"<li>{escape(warning)}</li>" for warning in self._shown())
        # The two classes keep MathJax from typesetting dollar signs in a user's text.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self.headline)}</b></p>'
            f"<p>{lines(self.before)}</p>{''.join(map(table, self._tables()))}<p>{lines(self.after)}</p>"
            f"{f'<b>Warnings</b><ul>{items}</ul>' if items else ''}</div>"
        )

    def _shown(self) -> list[str]:
        """The first warnings, and then the opening words of the others."""
        rest = [
            re.split(r"\. (?=[A-Z])|, so |, because |, at | \(|\.$", warning)[0]
            for warning in self.warnings[_IN_FULL:]
        ]
        briefly = "; ".join(textwrap.shorten(text, 110, placeholder=" ...") for text in rest[:_IN_BRIEF])
        return [
            *self.warnings[:_IN_FULL],
            *[f"And {len(rest)} more, in full in the JSON: {briefly}"] * bool(rest),
        ]

    def _tables(self) -> Iterator[list[tuple[str, list[str]]]]:
        for align, table in ((self.align, self.table), *(("<" * len(t[0]), t) for t in self.tables)):
            columns = zip(align, zip(*table, strict=True), strict=True)
            yield [(side, [printable(cell) for cell in cells]) for side, cells in columns if any(cells[1:])]


def abreast(lead: Sequence[Sequence[str]], columns: Sequence[Sequence[str]]) -> list[list[list[str]]]:
    """Columns as few tables that fit a screen. Each begins with those in `lead`, and has no empty row."""
    groups: list[list[Sequence[str]]] = []
    for column in columns:
        if not groups or sum(max(map(len, each)) + 2 for each in (*lead, *groups[-1], column)) > _TABLE_WIDTH:
            groups.append([])
        groups[-1].append(column)
    return [[list(row) for row in zip(*lead, *group, strict=True) if any(row)] for group in groups]


def printable(text: str) -> str:
    """The text on one line, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def number(value: float, error: float | None = None) -> str:
    """Four significant digits, or as many more as show two digits of `error`."""
    digits = 4
    if value and error and math.isfinite(value) and math.isfinite(error):
        digits = min(max(_decade(value) - _decade(error) + 2, 4), 12)
    return significant(value, digits, pad=bool(error))


def significant(value: float, digits: int, *, pad: bool = True) -> str:
    """So many significant digits, with an exponent only for very large and very small numbers."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    rounded = float(f"{value:.{digits}g}")
    if 10 ** (digits - 1) <= abs(rounded) < 1e6:
        return f"{rounded:.0f}"
    return f"{value:{'#' if pad else ''}.{digits}g}".rstrip(".")


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value)))
