"""What a budget of links gets when its stages are cut short."""

from dataclasses import replace

import numpy as np
import pytest

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.discrete.rounding import rounding
from pr_models.solvers.discrete.search import local_search
from pr_models.solvers.discrete.stages import DiscreteStages
from pr_models.solvers.run import Run
from pr_models.web.fundamental_matrix import FundamentalMatrix


def budgeted(nine):
    return nine.replace(constraints=[pr.added("all", "all") <= 3])


def test_a_poor_bound_gives_way_to_the_one_that_no_time_would_give(nine):
    problem = budgeted(nine)
    stages = DiscreteStages(model_of(problem), Run(), None)
    poor = replace(stages._blank_certificate(), bias=100.0 * np.arange(9))
    stages.proof = prove(stages.model, poor)
    at_once = pr.solve(problem, time_limit=0).bound
    assert stages.proof.bound > 10 * at_once
    assert stages.outcome("auto").proof.bound == at_once


def test_a_small_table_gives_an_answer_if_a_full_one_is_not_ready_in_time(monkeypatch):
    def changed_pages(columns_in_time):
        def timed_block(self, other, rows, pages):
            run.interrupted = len(pages) > columns_in_time
            run.check()
            return block(self, other, rows, pages)

        monkeypatch.setattr(FundamentalMatrix, "block", timed_block)
        run = Run()
        stages = DiscreteStages(model_of(problem), run, None)
        with run.stage(seconds=1e6):
            stages.search_from(stages.unchanged, "greedy")
        assert stages.incumbent.value > stages.unchanged.values[0]
        return len(set(stages.incumbent.point.chain.edits[0].nonzero()[0]))

    monkeypatch.setattr(FundamentalMatrix, "_factors", None)  # as on a large graph
    monkeypatch.setattr(local_search, "TUNING", local_search.TUNING._replace(column_seconds=1e9))
    web, block = pr.instances.web_graph(500, seed=0), FundamentalMatrix.block
    rules = [pr.added("all", "all") <= 3]
    problem = pr.Problem(web, pr.Links("all", add="7"), maximize=pr.rank("7"), constraints=rules)
    assert changed_pages(500) == 3
    assert changed_pages(1) == 1


def test_rounding_solves_no_knapsack_problem_once_the_run_is_over(nine, monkeypatch):
    def slow_strategies(self, effort):
        yield self.best_rows(self.multipliers)
        self.run.interrupted = True

    monkeypatch.setattr(rounding.Neighbourhood, "_nearby_strategies", slow_strategies)
    monkeypatch.setattr(rounding, "choose", lambda *_, **__: pytest.fail("the run is over"))
    solution = pr.solve(nine.replace(constraints=[pr.rank("1") <= 0.2]))
    assert "The search was interrupted." in solution.notes
