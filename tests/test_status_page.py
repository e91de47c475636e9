"""The status page of a real cluster, in headless Chromium."""

from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import testbed
from playwright.sync_api import sync_playwright

HOSTILE = "<script>alert(1)</script>'\"><img src=x onerror=alert(2)>&amp;"
NODES = ["a", "b", "c" + HOSTILE.replace("/", "")]  # An id has no slash.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

# For each column and cell of a table's map, the nodes whose colour is drawn in that cell.
READ_MAP = """card => {
  const keys = [...document.querySelectorAll('#nodes .key')];
  const colour = key => getComputedStyle(key, '::before').backgroundColor;
  const nodes = new Map(keys.map(key => [colour(key), key.textContent]));
  const holders = (svg, x) => [...svg.querySelectorAll('path')]
    .filter(path => [10, 50, 90].some(y => path.isPointInFill(new DOMPoint(x + .5, y + .5))))
    .flatMap(path => nodes.get(getComputedStyle(path).fill) ?? []).sort();
  return Object.fromEntries([...card.querySelectorAll('.map div')].map(row => {
    const svg = row.querySelector('svg');
    const cells = Array.from({length: svg.viewBox.baseVal.width}, (_, x) => holders(svg, x));
    return [row.querySelector('.name').textContent, cells];
  }));
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = testbed.program("chromium", "chromium")
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextmanager
def visit(browser, url, token=None, **options):
    """Opens a page. It must ask for no other URL, and raise no dialog or complaint."""
    login = {"username": "anyone", "password": token} if token else None
    with browser.new_context(
        http_credentials=login, ignore_https_errors=True, **options
    ) as context:
        page, requested, noise = context.new_page(), set(), []
        context.on("request", lambda request: requested.add(request.url.split("?")[0]))
        page.on(
            "dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss())
        )
        page.on("console", lambda message: noise.append(message.text))
        assert page.goto(f"{url}/?paused").status == 200
        yield page
        assert (requested, noise) == ({f"{url}/"}, [])


def card(page, table):
    heading = page.get_by_role("heading", name=table, exact=True)
    return page.locator("article", has=heading)


def reload_until(page, text):
    def shown():
        page.reload()
        return text in page.inner_text("main")

    testbed.wait_until(shown, f"the page to say {text!r}")


def write(path, columns, row_groups):
    table = pa.table({name: range(2 * row_groups) for name in columns})
    pq.write_table(table, path, row_group_size=2)
    return path


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    tables = {
        "whole": write(folder / "whole.parquet", "xy", 12),
        "alias": folder / "whole.parquet",
        "twice": write(folder / "twice.parquet", "xy", 6),
        "part": write(folder / "part.parquet", "xy", 10),
        "long": write(folder / "long.parquet", "x", 2000),
        "wide": write(folder / "wide.parquet", [f"c{i}" for i in range(200)], 1),
        "empty": write(folder / "empty.parquet", "x", 0),
        "cold": write(folder / "cold.parquet", "xy", 3),
    }
    flags = ["--fill=planned", f"--allow-location={folder}"]
    with testbed.cluster(3, True, tables, flags=flags, names=NODES) as cluster:
        with cluster.hangar() as hangar:
            hangar.sql("CACHE TABLE twice OPTIONS ('replicas' = '2')")
            hangar.sql("CACHE SELECT y FROM part WHERE y < 8")
            hangar.sql("CACHE SELECT x FROM long WHERE x >= 3600")
            hangar.sql("CACHE SELECT c150 FROM wide")
            name = '"{}"'.format(HOSTILE.replace('"', '""'))
            path = write(folder / "<b>.parquet", [HOSTILE], 1)
            hangar.sql(
                f"CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{path}'"
            )
            hangar.sql(f"CACHE TABLE {name}")
            ready = "SELECT * FROM hangar.nodes WHERE status = 'ready'"
            testbed.wait_until(
                lambda: len(hangar.sql(ready)) == 3, "the nodes to settle"
            )
        yield cluster


@pytest.fixture
def page(browser, cluster):
    with visit(browser, cluster.http_urls[0], testbed.READ_TOKEN) as page:
        yield page


def test_a_wrong_token_shows_nothing(browser, cluster):
    login = {"username": "anyone", "password": "wrong"}
    with browser.new_context(
        http_credentials=login, ignore_https_errors=True
    ) as context:
        page = context.new_page()
        assert page.goto(cluster.http_urls[0]).status == 401
        assert page.inner_text("body").strip() == "the token is not valid"


def test_nodes_show_their_status_and_fill(page):
    assert page.locator("#nodes .key").all_inner_texts() == NODES
    assert page.locator("#nodes .status").all_inner_texts() == ["ready"] * 3
    for meter in page.locator("#nodes .meter").all():
        assert meter.inner_text().endswith("of 128.0 MiB")
    assert page.locator(".figure").first.inner_text() == "3 of 3"


@pytest.mark.parametrize(
    ("table", "row_groups", "chunks"),
    [("whole", 12, 24), ("twice", 6, 24), ("part", 10, 4)],
)
def test_each_cell_has_the_colours_of_its_holders(
    page, cluster, table, row_groups, chunks
):
    with cluster.hangar() as hangar:
        held = hangar.sql(
            f"SELECT * FROM hangar.chunks WHERE table_name = '{table}' ORDER BY node"
        )
    expected = {column: [[] for _ in range(row_groups)] for column in "xy"}
    for chunk in held.to_pylist():
        expected[chunk["column_name"]][chunk["row_group"]].append(chunk["node"])
    assert len(held) == chunks
    assert card(page, table).evaluate(READ_MAP) == expected


def test_tables_over_the_same_files_share_their_map(page):
    assert card(page, "alias").evaluate(READ_MAP) == card(page, "whole").evaluate(
        READ_MAP
    )


def test_long_wide_and_cold_tables_stay_small(page):
    cells = card(page, "long").evaluate(READ_MAP)["x"]
    assert [bool(holders) for holders in cells] == [False] * 90 + [True] * 10
    for text in [
        "2,000 row groups, 20 to a cell",
        "200 of 200 planned splits built",
        "10%",
    ]:
        assert text in card(page, "long").inner_text()
    assert list(card(page, "wide").evaluate(READ_MAP)) == ["c150"]
    assert "1 of 200 columns" in card(page, "wide").inner_text()
    assert "Nothing is cached of 3 row groups" in card(page, "cold").inner_text()
    assert "It has no rows" in card(page, "empty").inner_text()


def test_names_stay_text(page):
    assert list(card(page, HOSTILE).evaluate(READ_MAP)) == [HOSTILE]
    label = card(page, HOSTILE).get_by_role("img").get_attribute("aria-label")
    assert label == f"{HOSTILE}: cached in 1 of 1 row group"
    assert page.locator("script, img, [onerror], b").count() == 0


@pytest.mark.parametrize(("scheme", "width"), [("light", 360), ("dark", 1400)])
def test_the_page_fits_the_screen_and_follows_its_theme(
    browser, cluster, scheme, width
):
    options = {"color_scheme": scheme, "viewport": {"width": width, "height": 800}}
    with visit(browser, cluster.http_urls[2], testbed.ADMIN_TOKEN, **options) as page:
        assert page.title() == f"Hangar: {NODES[2]}"
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        red = page.evaluate("+getComputedStyle(document.body).color.match(/\\d+/)[0]")
        assert (red > 128) == (scheme == "dark")


def test_it_reloads_itself_unless_paused(page):
    reloading = page.locator("meta[http-equiv=refresh]")
    assert reloading.count() == 0
    page.get_by_role("link", name="Resume").click()
    page.get_by_role("link", name="Pause").wait_for()
    assert reloading.count() == 1


def test_the_hit_ratio_follows_reads(browser):
    with (
        testbed.cluster(flags=["--fill=planned"]) as cluster,
        cluster.hangar() as hangar,
        visit(browser, cluster.http_urls[0]) as page,
    ):
        assert page.locator("#reads rect").count() == 0
        hangar.sql("SELECT id FROM items")
        hangar.sql("SELECT id FROM huge")
        reload_until(page, "The origin 1")
        legend = page.locator("#reads li").all_inner_texts()
        assert legend == ["This node 24", "A peer 0", "The origin 1"]
        assert page.locator(".figure").last.inner_text() == "96%"
        assert page.locator("#reads rect.local").first.is_visible()


def test_a_missing_node_leaves_its_share_to_be_built(browser):
    with (
        testbed.cluster(2, flags=["--grace=1h"], names=["a", "b"]) as cluster,
        visit(browser, cluster.http_urls[0]) as page,
    ):
        before = card(page, "items").evaluate(READ_MAP)["id"]
        left = before.count(["a"])
        assert 0 < left < 24
        cluster.kill_last()
        reload_until(page, "missing")
        assert f"{left} of 24 planned splits built" in card(page, "items").inner_text()
        assert "planned, not built" in card(page, "items").inner_text()
        after = card(page, "items").evaluate(READ_MAP)["id"]
        assert after == [[] if cell == ["b"] else cell for cell in before]


def test_chunks_of_a_replaced_file_are_not_shown_as_cached(browser, tmp_path):
    tables = {"t": write(tmp_path / "t.parquet", "x", 4)}
    flags = ["--fill=planned", "--refresh-interval=1h"]
    with (
        testbed.cluster(tables=tables, flags=flags) as cluster,
        cluster.hangar() as hangar,
        visit(browser, cluster.http_urls[0]) as page,
    ):
        assert card(page, "t").evaluate(READ_MAP) == {"x": [["local"]] * 4}
        write(tables["t"], "x", 5)
        assert len(hangar.sql("SELECT x FROM t")) == 10
        reload_until(page, "Nothing is cached of 5 row groups")
