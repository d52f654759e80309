import pandas as pd
import pytest

from benchmarks.paper import score
from benchmarks.paper_cases import Setting, count_dags, extension, paper_grid
from benchmarks.runner import sample


def test_the_grids_have_the_papers_sizes():
    assert len(paper_grid()) == 1890
    assert len(extension()) == 2 * (2322 - 1890)


@pytest.mark.parametrize("case", sample(paper_grid([4, 5], rows=20), 5))
def test_the_count_of_dags_is_the_length_of_their_list(case):
    assert count_dags(**case)["dags"] == len(list(Setting(**case).knowledge.dags()))


def test_bounds_are_scored_plain_and_widened():
    found = {"lower": 1, "upper": 2, "lower_sd": 1, "upper_sd": 2, "truth": 3}
    row = score(pd.DataFrame([found]), pd.DataFrame([{"lower": 0, "upper": 2}])).iloc[0]
    assert row[["point", "coverage", "narrowness"]].tolist() == [False, 0.5, 1]
    assert row[["wide point", "wide coverage", "wide narrowness"]].tolist() == [True, 1, 2]


@pytest.mark.parametrize("search", ["random", "neither"])
def test_a_baseline_stays_within_the_exact_bounds(search):
    setting = Setting(6, "linear", 50, 0, 0.5, 0.3, 0.3, "parent")
    exact, found = setting.bounds("exact"), setting.bounds(search)
    assert exact.lower - 1e-9 <= found.lower < found.upper <= exact.upper + 1e-9
