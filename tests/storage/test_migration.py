"""What version 0.1.0 stored opens whole, and gives the answers that it gave then."""

import json
import pickle
import subprocess
import sys
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import dowhy_graphbounds as gb
from tests.storage.answers import assert_same, named_classes
from tests.storage.first_release import make

ARCHIVE = zipfile.ZipFile(make.ARCHIVE)
pytestmark = pytest.mark.filterwarnings("ignore")


def cases(folder):
    names = [path.removeprefix(f"{folder}/") for path in ARCHIVE.namelist()]
    names = [name.removesuffix(".json") for name in names if "/" not in name and ".json" in name]
    foreign = pytest.mark.skipif(
        sys.version_info[:2] != (3, 11), reason="it holds objects of the pinned libraries"
    )
    light = ("linear", "graph", "settings", "record_e", "record_f", "error", "identifier")
    return [pytest.param(name, marks=[] if name.startswith(light) else [foreign]) for name in names]


def opened(name):
    return pickle.loads(ARCHIVE.read(f"pickles/{name}.pickle"))


@pytest.mark.parametrize("name", cases("pickles"))
def test_it_gives_the_answers_that_it_gave(name):
    expected = json.loads(ARCHIVE.read(f"pickles/{name}.json"))
    assert_same(make.answers(opened(name)), expected)


@pytest.mark.parametrize("name", cases("refits"))
def test_a_new_fit_agrees_with_the_stored_ones(name):
    expected = {int(k): v for k, v in json.loads(ARCHIVE.read(f"refits/{name}.json")).items()}
    with opened(name)._resumed() as study:
        study.effect_cache.score(list(expected))
    assert_same(
        make.plain([study.effect_cache.values[mask] for mask in expected]), [*expected.values()]
    )


@pytest.mark.parametrize("name", ["linear_modifier", "dowhy_glm_modifier", "outcomes"])
def test_it_can_be_saved_again_before_or_after_a_question(name):
    if name != "linear_modifier" and sys.version_info[:2] != (3, 11):
        pytest.skip("it holds objects of the pinned libraries")
    result = opened(name)
    untouched = pickle.dumps(result)
    expected = make.answers(result)
    assert_same(make.answers(pickle.loads(untouched)), expected)
    assert named_classes(pickle.dumps(result)) == {"dowhy_graphbounds.storage"}
    assert_same(make.answers(pickle.loads(pickle.dumps(result))), expected)


@pytest.mark.parametrize("name", ["linear_default_line", "linear_latent", "linear_treatments"])
def test_it_has_a_summary_a_page_and_plots(name, tmp_path):
    result = opened(name)
    assert f"{result.upper:.2f}" in result.summary()
    assert f"{result.upper:.2f}" in result._repr_html_()
    result.to_html(tmp_path / "report.html")
    assert f"{result.upper:.2f}" in (tmp_path / "report.html").read_text("utf-8")
    assert json.loads(json.dumps(result.to_dict()))["upper"] == result.upper
    for kind in ("curve", "witnesses", "influence"):
        axes = result.plot(kind)
        assert np.ravel(axes)[0].has_data() or np.ravel(axes)[0].texts
    plt.close("all")


def test_the_result_that_its_own_tests_pinned_equals_a_fresh_one():
    stored = pickle.loads(make.ARCHIVE.with_name("result_v1.pickle").read_bytes())
    a, b, u, v = np.random.default_rng(0).normal(size=(4, 500))
    data = pd.DataFrame({"a": a, "b": b, "t": a - b + u, "y": 4 * (a - b + u) + a + b + v})
    drawn = "dag { a -> t; a -> y; b -> t; b -> y; t -> y }"
    fresh = gb.effect_bounds(data, "t", "y", gb.PartialGraph.around(stored.drawn_graph, 2))
    assert stored.knowledge == gb.PartialGraph.around(drawn, 2)
    assert stored.new_effect == pytest.approx(fresh.new_effect) and stored.exact
    assert stored.to_dict().keys() == fresh.to_dict().keys()
    pd.testing.assert_frame_equal(stored.edge_influence(), fresh.edge_influence())


@pytest.mark.parametrize("name", ["linear", "linear_edit_limit", "linear_subgroup"])
def test_it_answers_a_question_that_came_later(name):
    stored, fresh = opened(name), make.cases()[name]()
    for alpha in (None, 0.05):
        expected = fresh.robustness_value(-3, alpha)
        assert 0 < stored.robustness_value(-3, alpha) == pytest.approx(expected)
    with pytest.raises(gb.GraphBoundsError, match="again"):
        stored.missing_edges()


def test_the_summary_claims_no_more_than_that_version_checked():
    assert "the edges you stated" in " ".join(opened("linear_default_line").summary().split())
    assert "you stated" not in " ".join(opened("linear_edit_limit").summary().split())
    assert "unchecked" in [caution.code for caution in opened("linear").cautions]
    assert "main effect" in " ".join(opened("linear_modifier").notes)
    assert "main effect" not in " ".join(opened("linear").notes)


def test_plain_pickle_opens_it_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).max_edits)"
    stored = ARCHIVE.read("pickles/graph_edit_limit.pickle")
    assert subprocess.check_output([sys.executable, "-c", code], input=stored).strip() == b"2"


def test_its_cache_files_are_neither_misread_nor_changed(tmp_path):
    (name,) = [name for name in ARCHIVE.namelist() if name.startswith("cache/")]
    file = tmp_path / name.removeprefix("cache/")
    records = [json.loads(line) | {"value": 99.0} for line in ARCHIVE.read(name).split(b"\n")[1:]]
    file.write_text(text := "\n".join(map(json.dumps, records)))
    result = make.bounds(estimator=Ridge(), confidence_level=None, cache_dir=tmp_path)
    expected = json.loads(ARCHIVE.read("pickles/regressor.json"))["new_effect"]
    assert result.new_effect == pytest.approx(expected)
    assert len(records) == 8 and file.read_text() == text
