"""The report in a real browser, figures, and sweeps."""

import pickle
import shutil

import numpy as np
import pytest
from conftest import HOSTILE, close

import pr_models as pr
from pr_models.report import html
from pr_models.report.view import View


def test_the_report_in_a_browser(hostile, tmp_path):
    from playwright.sync_api import sync_playwright

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    pr.solve(hostile).write(tmp_path)
    address, events = (tmp_path / "report.html").as_uri(), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on(
            "request", lambda request: request.url.startswith("data:") or events.append(request.url)
        )
        page.goto(address)

        def column(number):
            return page.locator(f"#changes tbody td:nth-child({number})").all_inner_texts()

        assert column(2)[0] == HOSTILE
        assert "<b>cap</b>" in page.inner_text("body")
        assert HOSTILE in page.inner_text(".picture")
        page.get_by_role("button", name="gain").click()
        assert list(map(float, column(6))) == sorted(map(float, column(6)))
        page.fill("#search", "INPUT")
        assert len(column(1)) == 3
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert events == [address]


def test_the_report_of_a_million_changes_is_small(tmp_path):
    ring = pr.instances.web_graph(1300, 2, seed=0).to_scipy()
    web = pr.Graph(ring, [f"https://example.org/{'é<' * 40}/{k}" for k in range(1300)])
    solution = pr.solve(
        pr.Problem(web, pr.Links("all", add="all", min_links=800), maximize=pr.rank(web.names[:5]))
    )
    assert len(solution.changes) > 1_000_000
    assert len(html.report(View(solution)).encode()) < 5_000_000


def test_notebooks_and_figures(hostile):
    solution = pr.solve(hostile)
    for text in (hostile._repr_html_(), solution._repr_html_()):
        assert "&lt;script&gt;" in text
        assert "<script>" not in text
    assert [len(solution.plot(kind).axes) for kind in ("graph", "movers")] == [2, 1]


def test_a_sweep_marks_infeasible_points_and_goes_on(cli, tmp_path):
    problem = pr.instances.load("two-pages-coupled")
    rows = pr.sweep(problem, "order", [0.5, 20, 3]).rows
    assert [(row["status"], row["value"]) for row in rows] == [
        ("optimal", close(2 / 3)),
        ("infeasible", None),
        ("optimal", close(1 / 4)),
    ]
    assert [
        row["value"] for row in pr.sweep(problem.replace(constraints={}), "freedom", [0, 1]).rows
    ] == close([0.5, 0.925])
    status, out, _ = cli(
        "sweep",
        "two-pages-coupled",
        "--over",
        "order",
        "--values",
        "1:21:3",
        "--plot",
        tmp_path / "curve.svg",
        "--jobs",
        2,
    )
    assert (status, [line.split(",")[1] for line in out.splitlines()]) == (
        0,
        ["status", "optimal", "optimal", "infeasible"],
    )
    assert "infeasible" in (tmp_path / "curve.svg").read_text()


def test_a_sweep_gives_the_same_table_on_dask(nine):
    from distributed import Client, LocalCluster

    problem = nine.replace(constraints={"floor": pr.rank("9") >= 0.1})
    arguments = problem, "floor", [0.05, 0.1, 0.2, 0.9]
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        assert (
            pr.sweep(*arguments, client.get_executor(), relax=True).rows
            == pr.sweep(*arguments, relax=True).rows
        )


def test_a_problem_survives_pickling(nine):
    problem = nine.replace(
        controls=pr.Weights("2", where=[pr.moved("l2") <= 0.1]),
        maximize=pr.entropy(all, "current") + nine.objective,
    )
    assert pr.solve(pickle.loads(pickle.dumps(problem))).value == pr.solve(problem).value


@pytest.mark.parametrize("seed", range(5))
def test_the_error_of_an_incomplete_crawl_is_bounded(seed):
    random, size = np.random.default_rng(seed), 40
    whole = sum(np.roll(np.eye(size), step, axis=1) for step in (1, 2))
    whole[30:] += random.random((10, size)) < 0.3
    crawl, reward = whole * (np.arange(size) < 30)[:, None], pr.reward(random.normal(size=size))
    error = pr.mean_reward(pr.Graph(whole), reward) - pr.mean_reward(pr.Graph(crawl), reward)
    bound = pr.crawl_error(pr.Graph(crawl), reward, [0, 1])
    assert 0 < np.abs(error[:2]).max() <= bound
    assert pr.crawl_error(pr.Graph(crawl), pr.rank("5"), [0, 1]) == close(2 * 0.85**16 / 0.15)
