import random
import threading
from collections import Counter
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils import cit
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

import dowhy_graphbounds as gb
from dowhy_graphbounds.datasets import simulate
from dowhy_graphbounds.discovery.consensus import Prior, _orders, consensus
from dowhy_graphbounds.discovery.pc import in_lockstep
from dowhy_graphbounds.errors import DataError, KnowledgeError, OptionError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph

DATA = Path(__file__).parents[3] / "shared" / "data"
INWARDS = {("a", "c"), ("b", "c")}

discover = PartialGraph.discover


@pytest.fixture
def collider():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 300))
    return pd.DataFrame({"a": a, "c": a + b + noise / 2, "b": b})


@pytest.fixture
def chain():
    steps = np.random.default_rng(0).normal(size=(500, 3))
    return pd.DataFrame(steps.cumsum(axis=1), columns=list("abc"))


def tangle(seed=1, n_nodes=7, n_rows=200):
    """Too few rows for PC to be sure of much."""
    return simulate(n_nodes, 0.5, n_rows=n_rows, noise=1.0, seed=seed).data


def allowed(knowledge):
    return {*knowledge.sure, *knowledge.uncertain}


@pytest.mark.parametrize("test", ["fisherz", "kci", "chisq", "gsq"])
def test_a_collider_points_inwards(collider, test):
    data = (
        collider if test in ("fisherz", "kci") else (collider > 0).replace({True: "y", False: "n"})
    )
    found = discover(data, test=test)
    assert (found.nodes, set(found.sure), found.uncertain) == (("a", "c", "b"), INWARDS, ())


def test_an_edge_without_a_direction_is_uncertain_both_ways(chain):
    found = discover(chain)
    assert set(found.uncertain) == {("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}
    assert found.sure == found.undirected == ()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "depth"), [(1, None), (2, None), (3, None), (4, 1)])
def test_the_result_is_that_of_separate_runs_of_pc(seed, depth):
    data, runs = tangle(seed), []
    for _, order in _orders(data.shape[1], 5, 0, seed):
        shuffled = data.iloc[:, list(order)]
        for alpha in (0.01, 0.2):
            result = pc(
                shuffled.to_numpy(),
                alpha,
                stable=False,
                node_names=list(shuffled),
                max_k=depth,
                show_progress=False,
            )
            runs.append(read_drawing(result))
    found = discover(data, n_permutations=5, alpha=[0.01, 0.2], max_depth=depth, random_seed=seed)
    pairs = {pair for run in runs for a, b in run.undirected for pair in ((a, b), (b, a))}
    assert set(found.sure) == set.intersection(*(set(run.sure) for run in runs))
    assert allowed(found) == pairs.union(*(run.sure for run in runs))


def test_more_runs_only_widen_the_class():
    data, options, last = tangle(), {"n_permutations": 1}, None
    for more in ({}, {"n_permutations": 6}, {"alpha": (0.05, 0.4)}, {"n_bootstrap": 8}):
        options |= more
        found = discover(data, **options)
        if last:
            assert set(found.sure) <= set(last.sure)
            assert allowed(found) >= allowed(last)
            assert found != last
        last = found


@pytest.mark.parametrize(("test", "kind"), [("fisherz", cit.FisherZ), ("kci", cit.KCI)])
def test_no_test_is_computed_twice(monkeypatch, test, kind):
    calls, original = Counter(), kind.__call__

    def counted(self, x, y, given):
        calls[self.data_hash, frozenset(np.append(x, y)), frozenset(given)] += 1
        return original(self, x, y, given)

    monkeypatch.setattr(kind, "__call__", counted)
    data = tangle(n_nodes=5, n_rows=60)
    with joblib.parallel_config("threading", n_jobs=2 if test == "kci" else 1):
        discover(data, test=test, alpha=[0.05, 0.2], n_bootstrap=2)
    assert len(calls) > 30
    assert set(calls.values()) == {1}


def test_processes_and_a_cluster_give_the_serial_result():
    distributed = pytest.importorskip("distributed")
    data = tangle(n_nodes=5, n_rows=80)

    def both(**options):
        return [discover(data, test=t, n_bootstrap=2, **options) for t in ("fisherz", "kci")]

    serial = both()
    assert both(n_jobs=2) == serial
    cluster = distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        assert both() == serial


def test_a_failed_test_ends_all_runs():
    def interrupted(batch):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        in_lockstep([lambda ask: ask(1) + ask(2)] * 3, interrupted)
    with pytest.raises(ZeroDivisionError):
        in_lockstep([lambda ask: ask(1), lambda ask: 1 / ask(0)], enumerate)
    assert threading.active_count() <= before


def test_more_runs_than_threads_still_share_answers():
    asked = []

    def answer(batch):
        asked.extend(batch)
        return enumerate(batch)

    programs = [lambda ask, n=n: ask(n % 7) + ask(100) for n in range(150)]
    assert in_lockstep(programs, answer) == [n % 7 + 100 for n in range(150)]
    assert sorted(asked) == [*range(7), 100]


def test_the_data_and_global_random_state_are_left_alone(collider, capsys):
    def states():
        return random.getstate(), repr(np.random.get_state())  # noqa: NPY002

    before, copy = states(), collider.copy()
    discover(collider[:80], test="kci", n_bootstrap=1, random_seed=None)
    discover(collider, show_progress_bar=True)
    assert states() == before
    assert collider.equals(copy)
    assert "PC runs: 100%" in capsys.readouterr().err


def test_a_known_direction_is_carried_along_a_chain(chain):
    for knowledge in ("dag { a -> b }", PartialGraph("ab", tiers=[["a"], ["b"]])):
        assert discover(chain, knowledge=knowledge).sure == (("a", "b"), ("b", "c"))


@pytest.mark.parametrize("known", ["dag { hint -> dose }", "pdag { hint -- dose }"])
@pytest.mark.parametrize("strength", [0.0, 0.02, 0.05])
def test_a_true_edge_too_weak_to_show_orients_no_other(known, strength):
    for seed in range(6):
        hint, age, u, v = np.random.default_rng(seed).normal(size=(4, 800))
        dose = strength * hint + age + u
        data = pd.DataFrame({"hint": hint, "age": age, "dose": dose, "y": 1.5 * dose - age + v})
        found = discover(data, knowledge=known, n_permutations=4)
        assert allowed(found) >= {("dose", "y"), ("age", "dose"), ("age", "y")}
        low, high = gb.effect_bounds(data, "dose", "y", found).confidence_interval
        assert low < 1.55 and high > 1.45


def test_a_sure_edge_that_shows_still_makes_its_collider(collider):
    assert set(discover(collider, knowledge="dag { a -> c }").sure) == INWARDS
    assert set(discover(collider, knowledge="pdag { a -- c }").sure) == INWARDS


@pytest.mark.parametrize("test", ["chisq", "gsq"])
@pytest.mark.parametrize("dtype", [int, "category"])
def test_a_total_of_discrete_columns_is_refused(test, dtype):
    parts = pd.DataFrame(np.random.default_rng(1).integers(4, size=(400, 3)), columns=list("pqr"))
    with pytest.raises(DataError, match=r"\['p', 'q', 'score'\] determine"):
        discover(parts.assign(score=parts.p + 2 * parts.q).astype(dtype), test=test)


@pytest.mark.parametrize(
    ("test", "summary"),
    [
        ("chisq", np.maximum),
        ("gsq", np.multiply),
        ("chisq", lambda p, q: p // 2),
        ("kci", np.maximum),
    ],
)
def test_a_column_that_others_determine_keeps_its_edges(test, summary):
    rng, rows = np.random.default_rng(2), 150 if test == "kci" else 2000
    p, q = rng.integers(4, size=(2, rows))
    score = summary(p, q)
    y = rng.random(rows) < 0.05 + 0.9 * score / score.max()
    data = pd.DataFrame({"p": p, "q": q, "score": score, "y": y})
    assert ("score", "y") in allowed(discover(data, test=test, n_permutations=1))


def test_knowledge_wins_against_the_data(collider):
    found = discover(collider, knowledge=PartialGraph("abc", sure=[("a", "b"), ("c", "b")]))
    assert {("a", "b"), ("c", "b")} <= set(found.sure)
    apart = BackgroundKnowledge().add_forbidden_by_pattern("[ac]", "[ac]")
    assert allowed(discover(collider, knowledge=apart)) == {("b", "c")}
    against = BackgroundKnowledge().add_forbidden_by_node(GraphNode("a"), GraphNode("c"))
    assert ("a", "c") not in allowed(discover(collider, knowledge=against))
    assert discover(collider, knowledge="pdag { a -- b }").undirected == (("a", "b"),)


@pytest.mark.filterwarnings("ignore:all runs of PC agree")
@pytest.mark.parametrize("seed", range(15))
def test_every_discovered_dag_agrees_with_the_knowledge(seed):
    rng, data = random.Random(seed), tangle(seed, n_nodes=5)
    a, b, c, d = covered = rng.sample(list(data), 4)
    knowledge = PartialGraph(
        covered,
        sure=[(a, b)],
        undirected=[(b, c)],
        forbidden=[(rng.choice([a, b, c]), d), (d, rng.choice([a, b, c]))],
        tiers=[[a], [c]],
    )
    dags = list(discover(data, knowledge=knowledge, n_permutations=2).dags())
    assert dags
    assert all(dag.subgraph(covered) in knowledge for dag in dags)


def test_latent_nodes_keep_their_edges_and_text_names_find_integer_columns(collider):
    numbered = collider.set_axis([0, 1, 2], axis=1)
    found = discover(numbered, knowledge="dag { u [latent]; u -> 0; u -> 1 [uncertain]; 0 -> 1 }")
    assert (found.nodes, found.latent) == ((0, 1, 2, "u"), ("u",))
    assert (set(found.sure), found.uncertain) == ({(0, 1), (2, 1), ("u", 0)}, (("u", 1),))


def test_agreed_edges_that_close_a_cycle_become_uncertain():
    pattern = np.zeros((4, 4), dtype=bool)
    pattern[[0, 1, 2, 2], [1, 2, 0, 3]] = True
    with pytest.warns(UserWarning, match="cycle: b -> c, c -> a"):
        prior = Prior.read(read_drawing("dag { a -> b }"), list("abcd"))
        found = PartialGraph.from_drawing(consensus(prior, "abcd", [pattern] * 2))
    assert found.sure == (("a", "b"), ("c", "d"))
    assert set(found.uncertain) == {("b", "c"), ("c", "b"), ("c", "a"), ("a", "c")}


def test_a_cycle_that_pc_really_returns():
    with pytest.warns(UserWarning, match="close a cycle"):
        found = discover(tangle(), n_permutations=1, alpha=0.2)
    assert next(found.dags()) in found


def test_scales_and_dtypes_do_not_matter(collider):
    scaled = (collider * [1e-9, 1e12, 1]).astype({"b": "Float64"}).set_axis([7] * 300)
    assert set(discover(scaled).sure) == INWARDS
    graded = collider.assign(a=pd.qcut(collider.a, 5), b=np.where(collider.b > 0, "yes", "no"))
    assert set(discover(graded).sure) == INWARDS


def test_unordered_levels_need_a_test_that_takes_them(collider):
    data = collider.assign(a=pd.qcut(collider.a, 3, labels=list("zxy")).astype(str))
    with pytest.raises(DataError, match="'a' has 3 unordered levels"):
        discover(data)
    assert set(discover(data, test="kci").sure) == INWARDS


def test_constant_columns_and_dropped_rows_are_reported(collider):
    with pytest.warns(UserWarning, match=r"\['one'\] are constant"):
        found = discover(collider.assign(one=1)[["one", "a", "b", "c"]])
    assert (found.nodes[0], allowed(found)) == ("one", INWARDS)
    with pytest.warns(UserWarning, match="5 rows with a missing value"):
        found = discover(collider.assign(a=collider.a.where(collider.index >= 5)), missing="drop")
    assert found == discover(collider[5:])


def test_a_rare_value_does_not_break_resampling(collider):
    found = discover(collider.assign(rare=collider.index == 0), n_bootstrap=10)
    assert allowed(found) >= INWARDS


@pytest.mark.parametrize(
    ("change", "options", "error", "complaint"),
    [
        (lambda d: d.assign(twin=1 - 2 * d.a), {}, DataError, r"\['a', 'twin'\] determine"),
        (lambda d: d.assign(total=d.a + d.b), {}, DataError, r"\['a', 'b', 'total'\]"),
        (lambda d: (d > 0).assign(twin=d.a < 0), {"test": "gsq"}, DataError, "'twin'"),
        (lambda d: d.assign(a=d.a.shift()), {}, DataError, "missing values in 'a'"),
        (lambda d: d[["a", "b", "a"]], {}, DataError, "2 columns named 'a'"),
        (lambda d: d[:4], {}, DataError, "too few"),
        (lambda d: d[["a"]], {}, DataError, "two columns"),
        (lambda d: d.to_numpy(), {}, DataError, "DataFrame"),
        (None, {"test": "chisq"}, DataError, "pd.qcut"),
        (None, {"n_permutation": 3}, OptionError, "Did you mean 'n_permutations'"),
        (None, {"test": "fisher"}, OptionError, "Did you mean 'fisherz'"),
        (None, {"alpha": [0.05, 5]}, OptionError, "alpha="),
        (None, {"alpha": "0.05"}, OptionError, "alpha="),
        (None, {"n_permutations": 0}, OptionError, "1 or more"),
        (None, {"max_depth": 1.5}, OptionError, "whole number"),
        (None, {"n_jobs": 0}, OptionError, "n_jobs"),
        (None, {"knowledge": "dag { A -> c }"}, KnowledgeError, "Did you mean 'a'"),
        (None, {"knowledge": PartialGraph.around("dag { a -> c }")}, KnowledgeError, "edit limit"),
    ],
)
def test_bad_input_is_named(collider, change, options, error, complaint):
    with pytest.raises(error, match=complaint):
        discover(change(collider) if change else collider, **options)


@pytest.mark.skipif(not (DATA / "sachs.tsv").exists(), reason="Sachs is not in ../shared/data")
def test_sachs_from_files_to_bounds():
    data = np.log(pd.read_csv(DATA / "sachs.tsv", sep="\t"))
    drawn = gb.effect_bounds(data, "erk", "akt", DATA / "sachs_graph.txt")
    parents = np.column_stack([data[["erk", "mek", "pka"]], np.ones(len(data))])
    slope = np.linalg.lstsq(parents, data.akt)[0][0]
    assert (drawn.lower, drawn.upper) == pytest.approx((slope, slope))

    found = discover(data, knowledge="dag { erk -> akt }", n_permutations=5)
    assert {("raf", "mek"), ("mek", "raf")} & allowed(found)
    bounds = gb.effect_bounds(data, "erk", "akt", found)
    assert bounds.exact
    assert 0 < bounds.lower < bounds.upper
    assert bounds.lower_graph in found
    assert bounds.upper_graph in found
