"""Choices, costs and limits by page: in files, in results, and with mistakes."""

import json

import pytest

import pr_models as pr
from pr_models.io.fingerprint import fingerprint
from pr_models.numerics.arrays import csr
from pr_models.solvers.certificates.admissibility import violations

WEB = pr.instances.load("nine-pages").graph
RING = pr.read_graph([(k, (k + 1) % 6) for k in range(6)], directed=False)
MENU = pr.Menu(["6", "7", "9"], add=["1", "2", "3"])
FILE = """
graph = "{graph}"
[sets]
section = ["6", "7", "9"]
[tables]
price = {{ deal = 2, 1 = 1, 2 = 1, 3 = 1 }}
room = {{ 3 = 1 }}
[[control]]
kind = "menu"
pages = "section"
add = ["1", "2", "3"]
[[control]]
kind = "choices"
choices = "deals.csv"
[[control]]
kind = "links"
pages = ["3", "4"]
add = ["1", "8"]
min_links = "current"
max_changed = "room"
[objective]
maximize = 'rank("1")'
[constraints]
money = "chosen(price) <= 3"
either = 'chosen(["deal", "2"]) <= 1'
each = 'added(["3", "4"], ["8"], by="source", cost="costs.csv") <= 1'
"""


def test_a_file_says_what_python_says_and_its_result_stands_alone(tmp_path, cli):
    graph = pr.instances.path("nine-pages").with_name("nine-pages.csv").as_posix()
    (tmp_path / "p.toml").write_text(FILE.format(graph=graph))
    (tmp_path / "deals.csv").write_text(
        "choice,source,target,action\ndeal,5,1,add\ndeal,2,3,Remove\n"
    )
    (tmp_path / "costs.csv").write_text("page,value\n3,1\n4,2\n")
    deal = pr.Choices({"deal": {"add": [(5, 1)], "remove": [(2, 3)]}})
    links = pr.Links(["3", "4"], add=["1", "8"], min_links="current", max_changed={"3": 1})
    rules = {
        "money": pr.chosen({"deal": 2, "1": 1, "2": 1, "3": 1}) <= 3,
        "either": pr.chosen(["2", "deal"]) <= 1,
        "each": pr.added(["3", "4"], ["8"], by="source", cost={"3": 1, "4": 2}) <= 1,
    }
    problem = pr.Problem(WEB, [MENU, deal, links], maximize=pr.rank("1"), constraints=rules)
    assert fingerprint(pr.read_problem(tmp_path / "p.toml")) == fingerprint(problem)
    status, printed, _ = cli("solve", tmp_path / "p.toml", "--out", tmp_path / "out")
    assert status == 0
    assert "2 choices" in printed
    assert "6 → 1" not in printed
    assert "Choose" in (tmp_path / "out" / "report.html").read_text("utf-8")
    (tmp_path / "deals.csv").unlink()
    assert set(pr.verify(tmp_path / "out").solution.chosen) == {"1", "deal"}
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    (tmp_path / "out" / "result.json").write_text(json.dumps(result | {"chosen": ["2"]}))
    with pytest.raises(pr.VerificationError, match="other choices"):
        pr.verify(tmp_path / "out")


@pytest.mark.parametrize(
    ("web", "control", "link"),
    [
        (WEB, MENU, ("6", "1")),
        (WEB, pr.Choices({"deal": {"add": [(7, 1), (6, 1)]}}), ("7", "1")),
        (RING, pr.Links("1", add="all", undirected=True), ("1", "3")),
    ],
)
def test_the_checker_refuses_part_of_a_choice(web, control, link):
    problem = pr.Problem(web, control, maximize=pr.rank("1"))
    source, target = web.indices(link)
    targets = [*web.to_scipy()[[source]].indices, target]
    rows = csr(1 / len(targets), [source] * len(targets), targets, (len(web) + 1,) * 2)
    assert "only in part" in next(violations(problem, rows, False)).cause


@pytest.mark.parametrize(
    ("controls", "rule", "message"),
    [
        (
            [MENU, pr.Choices({"x": {"add": [(6, 1)]}})],
            None,
            '"6" → "1" is in the choice "1" and in "x"',
        ),
        (
            [MENU, pr.Links("6", add="all")],
            None,
            '"6" → "1" is in the choice "1", and this control',
        ),
        ([MENU, pr.Weights("6")], None, "cannot be under a weights control"),
        ([pr.Links("1", add="all", undirected=True)], None, "not undirected: .* but not the other"),
        ([pr.Choices({"x": {"remove": [(6, 1)]}})], None, '"6" → "1" is not in the graph'),
        ([pr.Menu("all", add="1", remove="1")], None, 'link to "1" and some do not'),
        ([MENU], pr.chosen({"1": 1, "2": 1}) <= 1, 'the choice "3" has no cost'),
        ([MENU], pr.chosen("11") <= 1, 'no choice "11"'),
        ([MENU], pr.added("all", "all", cost={"6": 1, "7": 1}) <= 1, 'no cost for "9" → "1"'),
        ([MENU], pr.added("all", "1", cost={("6", "1"): 1}) <= 1, 'no cost for "7" → "1"'),
        ([MENU], pr.max(pr.added("all", "1", by="source")) <= 1, "cannot take counts"),
        ([pr.Links("6", add="all")], pr.chosen() <= 1, "no choices here"),
        ([pr.Links("6", add="all", max_added={"6": 1.5})], None, 'page "6" has 1.5'),
    ],
)
def test_an_error_names_the_culprit(controls, rule, message):
    with pytest.raises(pr.InputError, match=message):
        pr.Problem(WEB, controls, maximize=pr.rank("1"), constraints=rule)


def test_a_cost_must_be_finite():
    with pytest.raises(pr.InputError, match="'6'"):
        pr.added("all", "all", cost={"6": float("nan")})


def test_limits_by_page_need_no_search():
    web = pr.instances.web_graph(3000, seed=1)
    rules = {"min_links": "current", "max_links": "current", "max_changed": 3}
    control = pr.Links("all", add="all", remove="all", **rules)
    solution = pr.solve(pr.Problem(web, control, maximize=pr.rank(range(30))))
    assert (solution.status, solution.method) == ("optimal", "policy-iteration")
    assert max(solution.evaluate(pr.added("all", "all", by="source")).values()) == 1


def test_a_loose_gap_is_not_called_the_best(cli):
    pages = ["backup.html", "faq.html", "wal.html", "vtab.html", "uri.html"]
    _, printed, _ = cli("suggest", "sqlite-docs", "--boost", *pages, "--links", 30, "--gap", 0.5)
    assert "is within" in printed
    assert "No allowed choice" not in printed
