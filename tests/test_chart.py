import chart


def test_the_committed_chart_shows_the_figures_of_the_benchmarks_page():
    page = (chart.DOCS / "benchmarks.md").read_text(encoding="utf-8")
    committed = (chart.DOCS / "speed.svg").read_text(encoding="utf-8")
    assert committed == chart.draw(page), "run scripts/chart.py"


def test_figures_are_found_by_the_names_of_their_row_and_column():
    page = """
## Warm queries

| Suite | ClickHouse | Worst | DuckDB |
|---|---|---|---|
| Scans | | 9× | 9× |
| Clicks | 0.5× | 3× | 5.5× |

## Cold queries
"""
    assert chart.ratios(page, "Clicks") == [1, 5.5, 0.5]
    assert chart.ratios(page, "Scans") == [1, 9, 0]
