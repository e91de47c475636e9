#!/usr/bin/env python3
"""Draws docs/speed.svg from the table under "Warm queries" in docs/benchmarks.md."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
# Columns of the table, and their labels.
PEERS = {"DuckDB": "DuckDB, in memory", "ClickHouse": "ClickHouse, in memory"}
# Each panel's title, and the row that it draws.
PANELS = {
    "TPC-H, total": "TPC-H",
    "TPC-DS, total": "TPC-DS",
    "Clicks, total": "Clicks",
    "Scans, total": "Scans",
}
WIDTH, LABELS, PANEL, LONGEST_BAR, TOP, ROW = 800, 178, 154, 106, 76, 26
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


def ratios(page: str, suite: str) -> list[float]:
    """Hangar's time and then each peer's, or 0 for one that did not run that suite."""
    section = page.split("\n## Warm queries\n")[1].split("\n#")[0]
    header, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in section.splitlines()
        if line.startswith("|")
    )
    (row,) = (row for row in rows if row[0] == suite)
    cells = (row[header.index(peer)].removesuffix("×") for peer in PEERS)
    return [1.0, *(float(cell or 0) for cell in cells)]


def text(x: float, y: float, words: str, strong: bool, anchor: str = "start") -> str:
    style = ' class="strong"' if strong else ""
    return f'<text x="{x:.0f}" y="{y}" text-anchor="{anchor}"{style}>{words}</text>'


def draw(page: str) -> str:
    panels = {title: ratios(page, suite) for title, suite in PANELS.items()}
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
            if not ratio:
                continue
            y, width = TOP + ROW * row, ratio * scale
            bar = f'x="{x}" y="{y}" width="{width:.1f}" height="18" rx="2"'
            parts.append(f'<rect class="{"peer" if row else "hangar"}" {bar}/>')
            parts.append(text(x + width + 6, y + 14, f"{ratio:g}×", row == 0))
    return "\n".join([*parts, "</svg>\n"])


if __name__ == "__main__":
    chart = draw((DOCS / "benchmarks.md").read_text(encoding="utf-8"))
    (DOCS / "speed.svg").write_text(chart, encoding="utf-8")
