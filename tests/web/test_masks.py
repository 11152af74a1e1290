"""A mask of booleans is a set of pages."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pr_models as pr
from pr_models.io.fingerprint import fingerprint

FLAGS = [True, False, True, True, False, False, False, False, False]
NAMES = ["1", "3", "4"]
BY_NAME = dict(zip(range(1, 10), FLAGS, strict=True))
MASKS = {
    "list": FLAGS,
    "tuple": tuple(FLAGS),
    "array": np.array(FLAGS),
    "objects": np.array(FLAGS, object),
    "polars": pl.Series(FLAGS),
    "pandas": pd.Series(FLAGS),
    "nullable": pd.Series(FLAGS, dtype="boolean"),
    "pandas by name": pd.Series(BY_NAME),
    "mapping": BY_NAME,
}


def problems(web, pages):
    both_ways = pr.Graph(web.to_scipy() + web.to_scipy().T > 0, web.names)
    shares = pr.Weights(pages, add=pages, where=[pr.share(pages) >= 0.1])
    floors = [pr.ranks(pages) >= [0.01, 0.02, 0.03], pr.flow(pages, pages) >= 0]
    budget = [pr.added(pages, pages) + pr.removed(pages, pages) <= 1]
    aim = {"maximize": pr.rank(pages)}
    return [
        pr.Problem(web, [shares, pr.Teleport(pages)], **aim, teleport=web.pages(pages)),
        pr.Problem(web, shares, maximize=pr.entropy(pages), constraints=floors),
        pr.Problem(web, pr.Links(pages, add=pages, remove=pages), **aim, constraints=budget),
        pr.Problem(both_ways, pr.Links(pages, add=pages, undirected=True), **aim),
        pr.Problem(web, pr.Menu("9", add=pages), maximize=pr.visits(pages), until=pages),
        pr.boost(web, "7", editable=pages, protect=pages),
        pr.boost(web, pages),
        pr.boost(web, "7", exclude=pages),
    ]


@pytest.mark.parametrize("form", MASKS)
def test_a_mask_states_the_same_problem_as_names(nine, form, caplog):
    web, mask = nine.graph, MASKS[form]
    assert list(web.pages(mask)) == list(web.pages() & mask) == NAMES
    for masked, named in zip(problems(web, mask), problems(web, NAMES), strict=True):
        if form == "array":
            solution = pr.solve(masked)
            assert pr.verify(masked, solution).solution.value == pytest.approx(
                pr.solve(named).value
            )
        rules = dict(zip(named.constraints, masked.constraints.values(), strict=True))
        assert fingerprint(masked.replace(constraints=rules)) == fingerprint(named)
    wanted = pr.pagerank(web, teleport=web.pages(NAMES))
    assert (pr.pagerank(web, teleport=mask) == wanted).all()
    assert pr.solve(nine.replace(teleport=mask)).baseline == pytest.approx(wanted[:4].sum())
    assert "only its keys" not in caplog.text


def test_integers_are_still_names():
    web = pr.Graph(np.ones((3, 3)))
    for form in list, np.array, pd.Series, pl.Series:
        assert list(web.pages(form([0, 1, 1]))) == ["0", "1"]
        assert list(web.pages(form([False, True, True]))) == ["1", "2"]


def test_flags_by_name_keep_their_order_and_may_be_for_links(nine):
    vector = pr.ranks({"4": True, "2": False, "1": True})
    assert list(pr.evaluate(nine.graph, vector)) == ["4", "1"]
    assert pr.Links("1", add={("1", "9"): True, ("1", "8"): False}).add == (("1", "9"),)
    assert list(nine.graph.pages(pd.Series(BY_NAME).iloc[::-1])) == NAMES


def test_a_later_change_to_the_mask_is_not_seen(nine):
    mask = np.array(FLAGS)
    total = pr.rank(mask)
    mask[:] = True
    assert pr.evaluate(nine.graph, total) == pr.evaluate(nine.graph, pr.rank(NAMES))


def test_an_index_that_could_be_names_or_places_is_refused():
    web = pr.Graph(np.ones((3, 3)), names=[2, 0, 1])
    mask = pd.Series([True, False, False])
    with pytest.raises(pr.InputError, match="names or their places"):
        web.pages(mask)
    assert (list(web.pages(mask.to_dict())), list(web.pages(mask.to_numpy()))) == (["0"], ["2"])


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (FLAGS[:4], r"shape \(4,\), but there are 9 pages"),
        (pd.Series(FLAGS[:4]), "there are 9 pages"),
        (np.ones((9, 9), bool), r"shape \(9, 9\)"),
        ([False] * 9, "is empty"),
        ([*FLAGS[:8], 1], "the mask holds 1"),
        (pl.Series([*FLAGS[:8], None]), "the mask holds None"),
        (pd.Series([*FLAGS[:8], None], dtype="boolean"), "the mask holds <NA>"),
        (pd.DataFrame({"1": FLAGS}), "a data frame is no set"),
        ({"10": True}, 'unknown page "10"'),
    ],
)
def test_mistakes_are_named(nine, mask, message):
    with pytest.raises(pr.InputError, match=message):
        nine.graph.pages(mask)


def test_a_polars_column_of_numbers_is_a_table(nine):
    values = np.linspace(0, 1, 9)
    totals = [pr.evaluate(nine.graph, pr.visits(table)) for table in (values, pl.Series(values))]
    assert totals[0] == totals[1]
