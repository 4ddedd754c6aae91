"""What was understood of a data file, as text, JSON and CSV."""

from typing import Any

from rfaded_jax.data.observations import Observations, group_rows, headline, series_table


def inspection_text(data: Observations) -> str:
    """The counts, a table of the series, how the data were read, and the doubts."""
    table = series_table(data)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [headline(data), ""]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    for title, remarks in (("How it was read", data.notes), ("Warnings", data.warnings)):
        if remarks:
            lines += ["", title, *(f"  - {remark}" for remark in remarks)]
    return "\n".join(lines)


def inspection_json(data: Observations) -> dict[str, Any]:
    """The same facts as plain values. Each range is [lowest, highest]."""
    series = {
        label: {"n_observations": rows.size, "n_censored": int(data.censored[rows].sum())}
        | {
            name: [float(values[rows].min()), float(values[rows].max())]
            for name, values in (("x", data.x), ("t", data.t), ("c", data.c))
        }
        for label, rows in group_rows(data.series).items()
    }
    return {
        "n_observations": len(data),
        "n_censored": int(data.censored.sum()),
        "units": dict(data.units),
        "release": data.release,
        "series": series,
        "notes": list(data.notes),
        "warnings": list(data.warnings),
    }


def inspection_csv(data: Observations) -> str:
    """The samples as x,t,c with every digit. A non-detect is "<" and its limit, so it reads back as one."""
    rows = zip(data.x.tolist(), data.t.tolist(), data.c.tolist(), data.censored.tolist(), strict=True)
    return "x,t,c\n" + "".join(f"{x},{t},{'<' if censored else ''}{c}\n" for x, t, c, censored in rows)
