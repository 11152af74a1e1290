"""What the report tells a site's owner about budgets and menus, and where its links lead."""

import functools
import http.server
import re
import shutil
import threading
from html import unescape

import pytest

import pr_models as pr
from pr_models.display.formatting import percent
from pr_models.io.result_writer import write_result
from pr_models.language.controls import Candidates, Reason
from pr_models.site.advice import suggestion
from pr_models.site.view import OwnersView

BOOSTED = ["soil/compost.html", "care/drip-irrigation.html"]


@pytest.fixture(scope="module")
def garden():
    return pr.instances.load("garden").graph


def text_of(solution, folder):
    write_result(solution, folder, view_of=OwnersView)
    body = (folder / "report.html").read_text("utf-8").partition("</head>")[2]
    return " ".join(re.sub("<[^>]*>", " ", body).split())


def test_a_budget_that_is_used_up_shows_no_dual_value(garden, tmp_path):
    solution = pr.solve(pr.boost(garden, BOOSTED, 1))
    assert pr.solve(pr.boost(garden, BOOSTED, 2)).value > solution.value
    report = text_of(solution, tmp_path)
    assert "It has no dual value" in report
    assert "A dual value is" not in report
    assert re.search(r"value limit slack budget 1 1 0 A limit", report)
    assert re.search(r"\nbudget +1 +1 +0\nA limit on a count is reached", str(solution))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"max_each": 0}, "within the limits for each"), ({"protect": "all"}, "try protecting fewer")],
)
def test_the_cause_of_no_change_is_an_option_that_was_given(nine, tmp_path, options, cause):
    assert cause in text_of(pr.solve(pr.boost(nine.graph, "7", 1, **options)), tmp_path)


def test_only_suggest_writes_for_an_owner(cli, tmp_path):
    first, second = tmp_path / "suggested", tmp_path / "solved"
    assert cli("suggest", "nine-pages", "--boost", "2", "7", "--links", 1, "--out", first)[0] == 0
    assert cli("solve", first / "problem.toml", "--out", second)[0] == 0
    owners, modellers = ((out / "report.html").read_text("utf-8") for out in (first, second))
    assert "With --fair" in owners
    assert owners.index("Add a link to") < owners.index('id="result"')
    assert not re.search(r"\s--[a-z]|boosted page", modellers.partition("<body")[2])


@pytest.mark.parametrize("fair", [False, True])
def test_a_menus_entry_shows_the_rise_of_its_target(garden, tmp_path, fair):
    sharing = garden.pages(prefix="care/")
    solution = pr.solve(pr.boost(garden, BOOSTED, 2, menu=sharing, fair=fair))
    weights = garden.to_scipy().toarray()
    for target in garden.indices(BOOSTED):
        weights[[k for k in garden.indices(sharing) if k != target], target] = 1
    rises = pr.pagerank(pr.Graph(weights)) / pr.pagerank(garden) - 1
    report = text_of(solution, tmp_path)
    assert report.startswith("2 links to add to the menu You edit one menu, which changes 11 pages")
    for page in BOOSTED:
        rise = re.escape(percent(rises[garden.index(page)], signed=True))
        assert re.search(rf"{page}, new on \d+ pages  {rise}", suggestion(solution))
        assert re.search(page.replace("/", "/ ").replace(".", " .") + f" {rise}", report)


IMAGE = '<img src="dot.svg" alt="a dot">'
SENTENCES = [
    "Dig it in.  Then  turn the compost\n\t  heap  over.",
    f"Then turn {IMAGE} the compost heap {IMAGE} over.",
    f"Then turn the{IMAGE} compost {IMAGE}heap over.",
    "Then&nbsp;turn, <em>well-rotted</em> &amp; 100% compost (heap) over.",
    'Now <b style="display: inline-block">turn</b> that compost pile over.',
    "然后把落叶放进去，再翻动 compost 堆，就可以了。",
]


def test_open_the_page_there_scrolls_to_the_anchor(tmp_path):
    from playwright.sync_api import sync_playwright

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    site, gap = tmp_path / "site", '<div style="height: 3000px"></div>'
    site.mkdir()
    (site / "dot.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')
    (site / "compost.html").write_text('<!doctype html><a href="0.html">Back</a>')
    reasons = {}
    for k, markup in enumerate(SENTENCES):
        decoy = "<p>Water the compost heap first.</p>"
        body = f'{gap}{decoy}{gap}<p id="here">{markup}</p>{gap}'
        (site / f"{k}.html").write_text(f"<!doctype html><meta charset=utf-8>{body}", "utf-8")
        sentence = unescape(re.sub("<[^>]*>", "", markup))
        reasons[f"{k}.html", "compost.html"] = Reason("its title", "compost", sentence)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        web = pr.read_graph(site, base_url=f"http://127.0.0.1:{server.server_port}/")
        control = pr.Links("all", add=Candidates.of(reasons))
        pr.solve(pr.Problem(web, control, maximize=pr.rank("compost.html"))).write(tmp_path / "out")
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=browser).new_page()
            page.goto((tmp_path / "out" / "report.html").as_uri())
            links = page.get_by_text("Open the page there")
            addresses = links.evaluate_all("links => links.map(link => link.href)")
            assert len(addresses) == len(SENTENCES)
            for address in addresses:
                page.goto(address)
                page.wait_for_function(
                    "Math.abs(window.here?.getBoundingClientRect().top) < innerHeight"
                )
        server.shutdown()
