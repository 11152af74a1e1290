"""The same atoms in problem files, on the command line and in result folders."""

import csv
import json
import re
import shutil

import pytest
from conftest import ROOT, close

import pr_models as pr
from pr_models.io.fingerprint import fingerprint

SITE, REST = ["1", "2", "3", "4"], ["5", "6", "7", "8", "9"]
RANKS, TOTAL = pr.ranks(SITE), pr.rank(SITE)
WANTED = {"1": 0.3, "2": 0.1, "3": 0.1, "4": 0.2}
HEAD = """graph = "nine-pages.csv"
[sets]
site = ["1", "2", "3", "4"]
rest = "~site"
[tables]
wanted = "wanted.csv"
short = { 1 = 0.1 }
"""
WEIGHTS = 'kind = "weights"\npages = "site"\nadd = "all"\nfreedom = 0.5'
TELEPORT = 'kind = "teleport"\nfreedom = 0.5\nmax_share = { 2 = 0.25 }'
CONTROLS = {
    WEIGHTS: pr.Weights(SITE, add="all", freedom=0.5),
    TELEPORT: pr.Teleport(freedom=0.5, max_share={"2": 0.25}),
}
FLOOR = "ranks(rest) >= 0.9 * current(ranks(rest))"
#: The control, the objective and a constraint as a file has them, and then the last two in Python.
PROBLEMS = {
    "floors": (
        (WEIGHTS, "maximize", "rank(site)", FLOOR),
        (TOTAL, pr.ranks(REST) >= 0.9 * pr.current(pr.ranks(REST))),
    ),
    "squares": (
        (WEIGHTS, "minimize", "sum((ranks(site) - wanted) ** 2)", "max(ranks(site)) <= 0.25"),
        (pr.sum((RANKS - WANTED) ** 2), pr.max(RANKS) <= 0.25),
    ),
    "moved": (
        (WEIGHTS, "minimize", 'moved("l1")', "abs(ranks(site) - wanted) <= 0.1"),
        (pr.moved("l1"), abs(RANKS - WANTED) <= 0.1),
    ),
    "ratio": (
        (WEIGHTS, "maximize", 'rank("1") / rank(site)', "flows(site, rest) >= 0.1 * ranks(site)"),
        (pr.rank("1") / TOTAL, pr.flows(SITE, REST) >= 0.1 * RANKS),
    ),
    "teleport": (
        (TELEPORT, "maximize", "min(ranks(site) / wanted)", FLOOR),
        (pr.min(RANKS / WANTED), pr.ranks(REST) >= 0.9 * pr.current(pr.ranks(REST))),
    ),
}


@pytest.fixture
def write(tmp_path):
    shutil.copy(ROOT / "instances" / "nine-pages.csv", tmp_path)
    rows = "".join(f"{page},{value}\n" for page, value in WANTED.items())
    (tmp_path / "wanted.csv").write_text(f"page,value\n{rows}")

    def problem_file(control, sense, objective, rule):
        body = f"[[control]]\n{control}\n[objective]\n{sense} = '{objective}'\n"
        (tmp_path / "problem.toml").write_text(f"{HEAD}{body}[constraints]\nrule = '{rule}'\n")
        return tmp_path / "problem.toml"

    return problem_file


@pytest.fixture
def result(write, tmp_path):
    """Solve one of the problems into a folder; return the problem and the folder."""

    def solved(name):
        problem = pr.read_problem(write(*PROBLEMS[name][0]))
        pr.solve(problem).write(tmp_path / "result")
        return problem, tmp_path / "result"

    return solved


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_file_says_what_python_says_and_its_result_verifies(name, nine, write, cli, tmp_path):
    text, (objective, rule) = PROBLEMS[name]
    path, folder = write(*text), tmp_path / "result"
    status, out, err = cli("solve", path, "--out", folder, "--json")
    assert status == 0, err
    record = json.loads(out)
    assert record == json.loads((folder / "result.json").read_text())
    assert record["status"] == "optimal"
    assert (folder / "teleport.csv").exists() == (name == "teleport")
    assert cli("verify", path, folder)[0] == 0
    statement = {text[1]: objective, "constraints": {"rule": rule}}
    problem = pr.Problem(nine.graph, CONTROLS[text[0]], **statement)
    assert pr.verify(problem, folder)
    assert record["value"] == close(pr.solve(problem).value)


def test_the_summary_the_record_and_the_report_give_entries_by_page(write, cli, tmp_path):
    folder = tmp_path / "result"
    path = write(TELEPORT, "maximize", "rank(site)", "ranks(rest) >= 0.1")
    _, summary, _ = cli("solve", path, "--out", folder)
    slack = json.loads((folder / "result.json").read_text())["constraints"]["rule"]["slack"]
    binding = [page for page in REST if slack[page] < 1e-9]
    report = (folder / "report.html").read_text("utf-8")
    assert 0 < len(binding) < len(REST)
    assert sorted(re.findall(r"rule\[(\d)\]", summary)) == binding
    assert "teleportation rises on" in summary
    assert f"rule binds on {len(binding)} of 5 pages." in report
    assert "teleportation" in report.lower()


def test_every_number_of_an_atom_is_in_the_fingerprint(nine):
    def digest(control, rule):
        return fingerprint(pr.Problem(nine.graph, control, maximize=TOTAL, constraints=[rule]))

    rules = [RANKS >= 0.1, RANKS >= WANTED, RANKS >= WANTED | {"4": 0.1}, abs(RANKS) <= 1]
    rules += [RANKS**2 <= 1, pr.max(RANKS) <= 1, pr.sum(RANKS) <= 1, pr.ranks(SITE[::-1]) >= 0.1]
    controls = [pr.Teleport(), pr.Teleport(SITE), pr.Teleport(freedom=0.5)]
    controls += [pr.Teleport(max_share={"1": 0}), pr.Teleport(max_share={"2": 0})]
    digests = {digest(control, rule) for control in controls for rule in rules}
    assert len(digests) == len(controls) * len(rules)


def read_shares(folder):
    with (folder / "teleport.csv").open() as file:
        return {row["page"]: float(row["share"]) for row in csv.DictReader(file)}


TAMPERINGS = {
    "uniform again": lambda shares: dict.fromkeys(shares, 1 / 9),
    "all on one page": lambda shares: {"1": 1.0},
    "doubled": lambda shares: {page: 2 * share for page, share in shares.items()},
    "a row lost": lambda shares: dict(list(shares.items())[1:]),
    "a stranger": lambda shares: shares | {"nowhere": 0.0},
    "not a number": lambda shares: shares | {"1": "nan"},
}


@pytest.mark.parametrize("name", TAMPERINGS)
def test_a_changed_teleportation_vector_is_rejected(result, name):
    problem, folder = result("teleport")
    rows = (f"{page},{share}\n" for page, share in TAMPERINGS[name](read_shares(folder)).items())
    (folder / "teleport.csv").write_text("page,share\n" + "".join(rows))
    with pytest.raises(pr.VerificationError):
        pr.verify(problem, folder)


def test_a_teleportation_vector_survives_a_spreadsheet_but_is_needed(result):
    problem, folder = result("teleport")
    rows = [f"{page};{share:.15g}".replace(".", ",") for page, share in read_shares(folder).items()]
    (folder / "teleport.csv").write_text("\r\n".join(["page;share", *rows[::-1]]), "utf-8-sig")
    assert pr.verify(problem, folder)
    (folder / "teleport.csv").unlink()
    with pytest.raises(pr.Error, match=r"teleport\.csv"):
        pr.verify(problem, folder)


FORGERIES = {
    "a lower level": lambda proof: {"level": 0.9 * proof["level"]},
    "a higher level": lambda proof: {"level": 1.1 * proof["level"]},
    "no level": lambda proof: {"level": None},
    "no denominator": lambda proof: {"denominator": None},
    "a denominator not proved positive": lambda proof: {
        "denominator": proof["denominator"] | {"bias": [0.0] * len(proof["denominator"]["bias"])}
    },
    "a dual value too few": lambda proof: {
        "difference": proof["difference"] | {"prices": proof["difference"]["prices"][1:]}
    },
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_changed_certificate_of_a_ratio_is_rejected(result, name):
    problem, folder = result("ratio")
    proof = json.loads((folder / "certificate.json").read_text())
    (folder / "certificate.json").write_text(json.dumps(proof | FORGERIES[name](proof)))
    with pytest.raises(pr.VerificationError):
        pr.verify(problem, folder)


@pytest.mark.parametrize(
    ("control", "rule", "message"),
    [
        (WEIGHTS, "ranks(site) >= short", 'short has no value for "2", a page of ranks(site)'),
        (WEIGHTS, 'ranks(site) >= "wanted.csv"', "give it a name under [tables]"),
        (WEIGHTS, "ranks(site) ^ 2 <= 1", "write ** for a power"),
        (WEIGHTS, "ranks(site) ** rank(site) <= 1", "the only power is 2"),
        (WEIGHTS, "max(site) <= 1", "site is a set, not a quantity"),
        (WEIGHTS, "max() <= 1", "needs at least one expression"),
        (TELEPORT, "flow(site, rest) >= 0.1", "flow(site, rest) counts teleports"),
        (TELEPORT + '\nadd = "site"', FLOOR, "add: a teleport control has no such key"),
        ('kind = "weights"', FLOOR, "pages is missing"),
    ],
)
def test_a_mistake_in_a_file_is_named(write, cli, control, rule, message):
    status, _, err = cli("solve", write(control, "maximize", "rank(site)", rule))
    assert status == 2
    assert message in err
