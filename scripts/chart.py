#!/usr/bin/env python3
"""Draws docs/speed.svg from the tables under "Warm queries" in docs/benchmarks.md."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
# Columns of the tables, and their labels.
PEERS = {
    "DuckDB, memory": "DuckDB, tables in memory",
    "MemTable": "DataFusion, tables in memory",
    "DuckDB, Parquet": "DuckDB, local Parquet",
    "Parquet": "DataFusion, local Parquet",
}
# A title, a row that tells the panel's table from the other, and the row to draw.
PANELS = [
    ("TPC-H, total of 22 queries", "q1", "Total"),
    ("Eight scans, geometric mean", "s1_range", "Geometric mean"),
]
WIDTH, LABELS, PANEL, LONGEST_BAR, TOP, ROW = 800, 216, 288, 226, 76, 26
# It brings its own background: a site's theme need not be the browser's.
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.card { fill: #fff; stroke: #d1d9e0 }
.strong { font-weight: 600 }
.peer { fill: #9aa5b1 }
.hangar { fill: #1f7fc4 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .card { fill: #151b23; stroke: #3d444d }
  .peer { fill: #66717e }
  .hangar { fill: #4aa3e8 }
}
"""

Table = dict[str, dict[str, str]]


def tables(page: str) -> list[Table]:
    """The section's tables, with each cell under its row's and its column's name."""
    section = page.split("\n## Warm queries\n")[1].split("\n## ")[0]
    found = []
    for block in section.strip().split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = (
                [cell.strip(" *") for cell in line.strip("|").split("|")]
                for line in block.splitlines()
            )
            found.append({row[0]: dict(zip(header, row, strict=True)) for row in rows})
    return found


def ratios(page: str, marker: str, row: str) -> list[float]:
    (table,) = (table for table in tables(page) if marker in table)
    return [1.0, *(float(table[row][peer].removesuffix("×")) for peer in PEERS)]


def text(x: float, y: float, words: str, strong: bool, anchor: str = "start") -> str:
    style = ' class="strong"' if strong else ""
    return f'<text x="{x:.0f}" y="{y}" text-anchor="{anchor}"{style}>{words}</text>'


def draw(page: str) -> str:
    panels = {title: ratios(page, marker, row) for title, marker, row in PANELS}
    scale = LONGEST_BAR / max(max(values) for values in panels.values())
    labels = ["Hangar", *PEERS.values()]
    height = TOP + ROW * len(labels) + 10
    heading = "Time of warm queries as a multiple of Hangar's. Shorter is faster."
    size = f'width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}"'
    inner = f'width="{WIDTH - 1}" height="{height - 1}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img">',
        f"<title>{heading}</title>",
        f"<style>{STYLE}</style>",
        f'<rect class="card" x=".5" y=".5" {inner} rx="6"/>',
        text(WIDTH / 2, 28, heading, False, "middle"),
    ]
    for row, label in enumerate(labels):
        parts.append(text(LABELS - 10, TOP + ROW * row + 14, label, row == 0, "end"))
    for column, (title, values) in enumerate(panels.items()):
        x = LABELS + PANEL * column
        parts.append(text(x, TOP - 14, title, True))
        for row, ratio in enumerate(values):
            y, width = TOP + ROW * row, ratio * scale
            bar = f'x="{x}" y="{y}" width="{width:.1f}" height="18" rx="2"'
            parts.append(f'<rect class="{"peer" if row else "hangar"}" {bar}/>')
            parts.append(text(x + width + 6, y + 14, f"{ratio:g}×", row == 0))
    return "\n".join([*parts, "</svg>\n"])


if __name__ == "__main__":
    chart = draw((DOCS / "benchmarks.md").read_text(encoding="utf-8"))
    (DOCS / "speed.svg").write_text(chart, encoding="utf-8")
