"""Tables of traffic and backlinks, as their tools export them."""

import pytest
from conftest import ROOT

import pr_models as pr

LINKS = ROOT / "tests" / "inputs" / "plain.csv"
HOME, SHOP, CAFE = (f"https://example.org/{path}" for path in ("", "shop", "café"))
ANALYTICS = """# ----------------------------------------
# Pages and screens
# ----------------------------------------

Page path and screen class,Views,Active users,Average engagement time
,"1,300",90,
/,"1,200",80,12.5
/shop/,40,7,3.25
/shop?utm_source=mail,10,1,1
/caf%C3%A9,30,2,8
/elsewhere,20,1,n/a
"""


@pytest.fixture
def values(tmp_path):
    def values(content, **options):
        (tmp_path / "table.csv").write_text(content, "utf-8")
        return pr.read_values(tmp_path / "table.csv", pr.read_graph(LINKS), **options)

    return values


def test_a_column_is_picked_and_unknown_pages_are_counted(values, caplog):
    with pytest.raises(pr.InputError, match=r'row 11: unknown page "/elsewhere".*unknown = "skip"'):
        values(ANALYTICS, column="Views")
    with pytest.raises(pr.InputError, match='column = "Views", or column = "Active users"'):
        values(ANALYTICS, unknown="skip")
    assert values(ANALYTICS, column="views", unknown="skip") == {HOME: 1200, SHOP: 50, CAFE: 30}
    assert 'Skipped 2 rows with no page of the graph, such as "/elsewhere"' in caplog.text


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (f"Die häufigsten Seiten;Klicks;CTR\n{HOME};1;5 %\n{SHOP};2;1,5 %\n", "Klicks"),
        (f"Rang,Strona,Wejścia\n1,{SHOP},2\n2,{HOME},1\n", 3),
        (f"{HOME}\t1\nexample.org/shop\t2\n", None),
        (f"Referring page URL,DR,Target URL\n{CAFE},9,{HOME}\nx,9,{SHOP}\ny,9,{SHOP}\n", "rows"),
    ],
)
def test_other_tools(values, content, column):
    assert values(content, column=column) == {HOME: 1, SHOP: 2}


def test_the_command_and_a_problem_file_take_the_same_options(cli, tmp_path):
    table = tmp_path / "views.csv"
    table.write_text(ANALYTICS, "utf-8")
    ranks = pr.pagerank(pr.read_graph(LINKS), teleport={HOME: 1200, SHOP: 50, CAFE: 30})
    assert 'unknown = "skip"' in cli("rank", LINKS, "--teleport", table)[2]
    printed = cli("rank", LINKS, "--teleport", table, "--column", "Views", "--unknown", "skip")[1]
    assert float(printed.splitlines()[1].rpartition(",")[2]) == pytest.approx(ranks.max())
    (tmp_path / "p.toml").write_text(
        f"graph = '{LINKS}'\nteleport = {{ file = 'views.csv', column = 2, unknown = 'skip' }}\n"
        f"[[control]]\nkind = 'links'\npages = 'all'\n[objective]\nmaximize = 'rank(\"{HOME}\")'"
    )
    problem = pr.read_problem(tmp_path / "p.toml")
    assert pr.solve(problem).baseline == pytest.approx(ranks[problem.graph.index(HOME)])
