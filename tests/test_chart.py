import chart


def test_the_committed_chart_shows_the_figures_of_the_benchmarks_page():
    page = (chart.DOCS / "benchmarks.md").read_text(encoding="utf-8")
    committed = (chart.DOCS / "speed.svg").read_text(encoding="utf-8")
    assert committed == chart.draw(page), "run scripts/chart.py"


def test_figures_are_found_by_the_names_of_their_row_and_column():
    page = """
## Warm queries

| Suite | Parquet | MemTable | DuckDB, Parquet | DuckDB, memory |
|---|---|---|---|---|
| Scans, total | 9× | 9× | 9× | 9× |
| TPC-H, total | 5.5× | 3× | 4× | 0.5× |

## Cold queries
"""
    assert chart.ratios(page, "TPC-H, total") == [1, 0.5, 3, 4, 5.5]
