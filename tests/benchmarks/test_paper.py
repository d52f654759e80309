from benchmarks.paper import extension, holds_truth, paper_grid

CASE = {"nodes": 3, "seed": 0, "edges": 0.7, "sure": 1.0, "forbidden": 1.0, "rule": "parent"}


def test_the_grids_have_the_papers_sizes():
    assert len(paper_grid()) == 1890
    assert len(extension()) == 2 * (2322 - 1890)


def test_with_the_graph_known_only_the_interval_holds_the_truth():
    found = holds_truth(mechanism="linear", contrast="quartiles", **CASE)
    assert found["interval"] and found["in the data"] and not found["bounds"]
