"""The report of `solve`: the model and its result first, then a summary of all the changes."""

import re
import shutil
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from conftest import close, seeds

import pr_models as pr
from pr_models.report.html import report
from pr_models.report.overview import change_groups
from pr_models.report.view import View


def table(solution, name):
    """The text of each row."""
    markup = re.search(f'<table id="{name}">(.*?)</table>', report(View(solution)), re.S)[1]
    rows = (re.sub("<[^>]*>", " ", row.replace("<wbr>", "")) for row in markup.split("<tr>")[1:])
    return [" ".join(unescape(row).split()) for row in rows]


def floors(size=60):
    """A scalar constraint that is slack, and a vector with many entries that bind."""
    web = pr.instances.web_graph(size, 3, seed=0)
    web = pr.Graph(web.to_scipy(), [f"https://example.org/{'long' * 12}/{k}" for k in range(size)])
    ranks = pr.ranks("all")
    rules = {"floor": ranks >= 0.95 * pr.current(ranks), "cap": pr.rank(web.names[0]) <= 0.9}
    control = pr.Weights("all", add="all", freedom=0.5)
    return pr.Problem(web, control, maximize=pr.rank(web.names[:2]), constraints=rules)


def test_the_model_the_result_and_the_dual_values_are_on_the_first_screen(tmp_path):
    from playwright.sync_api import sync_playwright

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    pr.solve(floors()).write(tmp_path)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        page.set_viewport_size({"width": 1300, "height": 900})
        page.goto((tmp_path / "report.html").as_uri())
        for part in "#rules", "#result", "#constraints tr:has-text('cap')":
            box = page.locator(part).bounding_box()
            assert box["y"] + box["height"] < 900
        rows = page.locator("#constraints tbody tr:visible")
        assert rows.count() == 8
        page.click("summary")
        assert rows.count() > 40
        page.set_viewport_size({"width": 390, "height": 800})
        overflows = "parts => parts.filter(part => part.scrollWidth > part.clientWidth).length"
        assert page.locator("html, .wide").evaluate_all(overflows) == 0


def test_the_model_is_stated_with_its_dual_value():
    solution = pr.solve(pr.instances.load("two-pages-coupled"))
    assert table(solution, "rules") == ["subject to order: rank(one) >= rank(two)"]
    assert table(solution, "result")[2].startswith("value 0.5 ")
    assert table(solution, "constraints")[1].endswith(f" {solution.constraints['order'].price:.4g}")


def test_each_kind_of_control_and_of_argument_is_stated(nine):
    controls = [
        pr.Links("1", add={("1", "2"): 2.0}, remove="all", max_links={"1": 3}),
        pr.Weights(["2", "3"], freedom=0.5, where=[pr.share("1") <= 0.6]),
        pr.Menu(["6", "7"], add=["1"]),
        pr.Choices({"deal": {"add": [("9", "1")]}}),
    ]
    assert table(pr.solve(nine.replace(controls=controls)), "controls") == [
        'over Links(pages="1", add=<1 link> with weights, remove=all, max_links=<table>)',
        'Weights(pages=["2", "3"], freedom=0.5, where=[share("1") <= 0.6])',
        'Menu(pages=["6", "7"], add=["1"])',
        "Choices(choices=<1 choice>)",
    ]
    solution = pr.solve(nine.replace(controls=pr.Teleport(freedom=0.1)))
    assert table(solution, "controls") == ["over Teleport(freedom=0.1)"]


def test_pages_that_make_the_same_change_share_a_line():
    solution = pr.solve(pr.instances.load("sqlite-emphasis"))
    assert re.match(r"create 209 pages such as \S+ quickstart.html", table(solution, "groups")[1])
    assert re.search(r"create +209 pages → quickstart.html +209 links", str(solution))


@pytest.mark.parametrize("seed", seeds(4))
def test_the_groups_hold_every_change_under_a_true_verb(seed):
    web = pr.instances.web_graph(40, 3, seed=seed)
    names = web.names
    controls = [
        pr.Links(names[:10], add="all", remove="all", max_changed=3),
        pr.Weights(names[10:20], add="all", max_share=0.4),
        pr.Weights(names[20:30], add="all", freedom=0.3),
    ]
    solution = pr.solve(pr.Problem(web, controls, maximize=pr.rank(names[::7])))
    old, new = (graph.to_scipy().toarray() for graph in (web, solution.graph))
    groups = change_groups(solution)
    assert len(groups) < len(solution.changes) == sum(group.links for group in groups)
    assert sum(group.gain for group in groups) == close(solution.value - solution.baseline)
    for verbs, links in [
        (("add", "create"), (old == 0) & (new > 0)),
        (("remove", "drop"), (old > 0) & (new == 0)),
    ]:
        own = [group for group in groups if group.verb in verbs]
        assert sum(group.links for group in own) == links.sum() > 0
        assert {page for group in own for page in group.sources} == set(np.nonzero(links)[0])
    for one in change_groups(solution, len(solution.changes)):
        link = one.sources[0], one.targets[0]
        if one.verb in ("raise", "lower", "keep"):
            rise = new[link] - old[link] / old[link[0]].sum()
            assert np.sign(round(rise, 9)) == {"raise": 1, "keep": 0, "lower": -1}[one.verb]


def test_a_relaxed_result_says_so(nine):
    solution = pr.solve(nine.replace(constraints={"cap": pr.rank("1") <= 0.2}), relax=True)
    assert "with the links relaxed" in table(solution, "result")[0]
    assert "Links are discrete" not in report(View(solution))


def test_a_result_without_a_proof_shows_no_dual_values():
    """As under a native model's objective for which no tangent is found."""
    solution = pr.solve(pr.instances.load("two-pages-coupled"))
    unknown = {"order": replace(solution.constraints["order"], price=np.nan)}
    solution = replace(solution, constraints=unknown, bound_source="solver", checked_bound=np.inf)
    assert table(solution, "constraints")[0] == "name value limit slack"
    assert not re.search("proved:|on a count|nan", str(solution))
