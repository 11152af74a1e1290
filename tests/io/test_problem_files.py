import re

import pytest
from conftest import close

import pr_models as pr
from pr_models.io.expression_parser import Scope, parse_expression
from pr_models.io.fingerprint import fingerprint
from pr_models.io.inputs import Inputs

LINKS = "source,target\na,b\nb,a\nb,c\nc,a\nc,d\n"
PLAIN = """
graph = "links.csv"
[sets]
site = ["a", "b"]
[[control]]
kind = "links"
pages = "site"
add = "all"
[objective]
maximize = "rank(site)"
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "links.csv").write_text(LINKS)

    def read(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "problem.toml").write_text(text)
        return pr.read_problem(tmp_path / "problem.toml")

    return read


def test_a_file_says_what_python_says(read):
    problem = read(
        """
        graph = { path = "links.csv", repeats = "count" }
        damping = 0.9
        teleport = { a = 1, b = 3 }
        dangling = "jump.csv"
        [sets]
        site = { regex = "[ab]" }
        rest = "~site"
        [tables]
        worth = [["a", "c", 2.5]]
        [[control]]
        kind = "links"
        pages = "site"
        add = { links = "new.csv" }
        remove = [["b", "c"]]
        max_links = 2
        [[control]]
        kind = "weights"
        pages = ["c"]
        add = "rest | site"
        max_share = 0.8
        where = "share(site) >= 0.1"
        [objective]
        minimize = 'rank(site - "a") / 2 - reward(worth, on="moves") + reward("jump.csv")'
        [constraints]
        out = "clicks(site, rest) >= 0.5 * current(flow(site, rest))"
        """,
        jump="page,weight\nd,1\nc,2\n",
        new="source,target\na,c\nb,d\n",
    )
    web, site, rest, jump = problem.graph, ["a", "b"], ["c", "d"], {"d": 1, "c": 2}
    same = pr.Problem(
        web,
        [
            pr.Links(site, add=[("b", "d"), ("a", "c")], remove=[("b", "c")], max_links=2),
            pr.Weights("c", add="all", max_share=0.8, where=[pr.share(site) >= 0.1]),
        ],
        minimize=pr.rank("b") / 2 - pr.reward({("a", "c"): 2.5}, on="moves") + pr.reward(jump),
        constraints={"out": pr.clicks(site, rest) >= 0.5 * pr.current(pr.flow(site, rest))},
        damping=0.9,
        teleport={"a": 1, "b": 3},
        dangling=jump,
    )
    assert fingerprint(problem) == fingerprint(same) != fingerprint(same.replace(damping=0.8))
    assert pr.solve(problem, relax=True).value == close(pr.solve(same, relax=True).value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("graph =", "dampng = 0.9\ngraph =", 'unknown key "dampng". Did you mean "damping"?'),
        (
            "add =",
            "max_add = 1\nadd =",
            'control 1: unknown key "max_add". Did you mean "max_added"?',
        ),
        ("add =", "freedom = 1\nadd =", "freedom: a links control has no such key"),
        ("maximize", "maximise", 'Did you mean "maximize"?'),
        ("links.csv", "link.csv", 'no such file. Did you mean "links.csv"?'),
        ('["a", "b"]', '{ contain = "a" }', 'Did you mean "contains"?'),
        ('["a", "b"]', '{ prefix = "x" }', 'set "site": the set matches no page (prefix = "x")'),
        ('["a", "b"]', '["a", "x"]', 'set "site": unknown page "x"'),
        ("rank(site)", "rank(sight)", 'unknown set "sight". Did you mean "site"?'),
        ("rank(site)", "rank(site", 'at the end: "," or ")" is due'),
        ("rank(site)", "rank(site) ** 2", "is convex"),
        ("rank(site)", "flow(site)", "flow(sources, targets) is called wrongly"),
        ("rank(site)", "site", "use rank(site)"),
        ("rank(site)", "rank(site) >= 1", "drop the comparison"),
        ("rank(site)", "__import__('os')", 'unknown function "__import__"'),
        ("rank(site)", "(" * 999 + "1" + ")" * 999, "nested more than 50 deep"),
        ("[objective]", "[objective", "is not valid TOML"),
        ("graph =", "format = 5\ngraph =", "upgrade pr-models"),
    ],
)
def test_a_mistake_is_named(read, old, new, message):
    with pytest.raises(pr.InputError, match=r"problem\.toml: .*" + re.escape(message)):
        read(PLAIN.replace(old, new))


@pytest.mark.parametrize(
    "text", ["1 - 2 - 3", "2 * 3 + 4 / 8 / 2", "-(1 + 2) * -3e-1", "+.5 - -2."]
)
def test_arithmetic_is_pythons(nine, text):
    assert parse_expression(text, Scope(nine.graph, {}, Inputs())).constant == eval(text)
