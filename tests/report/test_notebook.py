import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import dowhy_graphbounds as gb
from dowhy_graphbounds.report.findings import findings_of
from dowhy_graphbounds.report.tables import Failure
from tests.report import results
from tests.report.results import ODD_NAMES, SHAPES, result

_OUR_TAGS = {"div", "table", "tr", "th", "td", "details", "summary"}


class Page(HTMLParser):
    """What a reader sees of an object. Refuses foreign or unbalanced tags."""

    def __init__(self, shown):
        super().__init__()
        self.text, self.rows, self.styles, self._open = "", [], [], []
        self.feed(shown._repr_html_())
        assert not self._open

    def handle_starttag(self, tag, attributes):
        assert tag in _OUR_TAGS
        self._open.append(tag)
        self.styles.append(dict(attributes).get("style", ""))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.text += data.replace(" → ", " -> ")
        if {"td", "th"} & set(self._open):
            self.rows[-1][-1] += data


@pytest.mark.parametrize("shape", SHAPES)
def test_html_says_what_the_summary_says(shape):
    found = result(shape)
    page = Page(found)
    said = findings_of(found)
    assert [[*row[:3], row[4]] for row in page.rows] == said.table()
    cautions = map(str, said.cautions)
    for sentence in (said.question, *cautions, *said.verdict, said.assumed, *said.details):
        assert sentence in page.text


@pytest.mark.parametrize("shape", SHAPES)
def test_bars_stay_within_their_cell(shape):
    bars = re.findall(r"left:([^%;]+)%;width:([^%;]+)%", result(shape)._repr_html_())
    assert bars and all(0 <= float(left) <= 100.11 - float(width) for left, width in bars)


def test_a_caution_stands_between_the_figures_and_the_verdict():
    text = Page(result("latent")).text
    assert text.index("exact over") < text.index("cover only") < text.index("excludes zero")


def test_names_and_messages_stay_text():
    found = result("odd names")
    failure = Failure(frozenset(["<b>x</b>"]), "<script>alert(1)</script>")
    assert "adjusting for <b>x</b>" in Page(replace(found, failures=[failure])).text
    assert all(name in Page(found.knowledge).text for name in ODD_NAMES)
    assert "<i>$y^$" in Page(replace(results.band(thresholds=[0]), outcome="<i>$y^$")).text
    for shown in (found, found.knowledge):
        assert shown._repr_html_().startswith('<div class="tex2jax_ignore mathjax_ignore"')


def test_text_takes_its_colour_from_the_page():
    for shown in (result("latent"), results.two_outcomes(), results.confounders()):
        colours = re.findall(r"(?:^|;)color:([^;]+)", ";".join(Page(shown).styles))
        assert set(colours) == {"inherit"}


def test_several_outcomes_have_a_row_and_a_full_summary_each():
    bounds = results.two_outcomes()
    page = Page(bounds)
    for row, (outcome, found) in zip(page.rows[1:], bounds.items(), strict=False):
        cells = dict(zip(page.rows[0], row, strict=True))
        assert cells["Outcome"] == outcome
        shown = float(cells["Lower"]), float(cells["Upper"])
        assert shown == pytest.approx(found.new_effect, abs=0.01)
        assert all(sentence in page.text for sentence in findings_of(found).verdict)


def test_tables_say_which_outcome_is_unidentified_in_some_graph():
    sure = [("t", "y"), ("t", "a"), ("u", "y")]
    knowledge = gb.PartialGraph("atyu", sure=sure, uncertain=[("u", "t")], latent="u")
    bounds = gb.effect_bounds(results.frame(), "t", ["y", "a"], knowledge)
    assert list(bounds.to_frame().unidentified) == [True, False]
    assert bounds["y"].to_frame("bounds").unidentified.item()
    assert [row[-1] for row in Page(bounds).rows[:3]] == ["Unidentified", "in some graphs", ""]


def test_a_band_lists_each_threshold_without_empty_columns():
    band = results.band(confidence_level=None)
    page = Page(band)
    assert page.rows[0] == ["y", "Lower", "Upper", "Exact"]
    assert [float(row[1]) for row in page.rows[1:]] == pytest.approx(band.lower, abs=5e-4)
    assert all(sentence in page.text for sentence in band.sentences())


def test_a_partial_graph_lists_each_kind_of_edge():
    knowledge = gb.PartialGraph(
        [0, 1, 2, "u"], sure=[(0, 1)], uncertain=[("u", 0)], undirected=[(1, 2)], latent="u"
    )
    assert Page(knowledge).rows == [
        ["Nodes", "4", "0, 1, 2, u"],
        ["Latent", "1", "u"],
        ["Sure", "1", "0 → 1"],
        ["Uncertain", "1", "u → 0"],
        ["Undirected", "1", "1 — 2"],
    ]


def test_an_edit_limit_tells_the_drawn_edges_from_the_rest():
    page = Page(gb.PartialGraph.around("pdag { a -- b; b -> c }", 1))
    listed = {kind: items for kind, _, items in page.rows}
    assert (listed["Drawn, may be wrong"], listed["Undirected"]) == ("b → c", "a — b")
    assert "up to 1 wrong edge" in page.text


def test_a_huge_class_gives_a_small_page_that_counts_what_it_leaves_out():
    knowledge = gb.PartialGraph(range(200))
    assert len(knowledge._repr_html_()) < 10_000
    assert "39,800" in Page(knowledge).text and "39,501 more" in Page(knowledge).text
