"""One description gives the terminal's text, the figure and the report."""

import base64
import io
import re
from dataclasses import replace

import pytest
from matplotlib import figure, image

import ppgeo
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.report import report_bytes
from ppgeo.results.result import Reportable
from tests.helpers import SQUARE, Page, points

MARKUP = """<b id="x">Au & Ag</b> &lt; 5 '°'"""


def page_of(description, command="ppgeo mean"):
    return Page(report_bytes(description, command).decode())


def plain(**fields):
    return replace(Description(title="Title", lines=["One."], figures=[], notes=[]), **fields)


def blank(ax):
    ax.set_axis_off()


def test_the_terminal_and_the_report_say_the_same():
    events = points([[1, 1], [1, 1], [4, 7], [30, 3]])
    result = ppgeo.mean_intensity(events, SQUARE, variance="poisson")
    page = page_of(result._describe())
    assert page.within("li")[:-1] == list(result.notes)
    assert len(result.notes) == 2
    size, estimate, interval = str(result).splitlines()[1:4]
    assert "3 points in 100 coordinate unit²" in size
    assert {f"{size.strip()}.", f"{estimate.strip()}."} < set(page.within("p"))
    assert re.search(r"[\d.]+ to [\d.]+", interval)[0] in page.within("p")[0]


def test_a_question_a_verdict_and_sections_take_the_place_of_the_defaults():
    table = [["Name", "Score"], ["faults", "1.2"], ["slope", "0.1"]]
    sections = [Section("Ranking", ["Best first."], table=table), Section("None", table=table[:1])]
    description = plain(question="Why?", verdict=["Faults.", "Not slope."], sections=sections)
    page = page_of(description, "ppgeo rank a.csv")
    assert page.within("title", "h1") == ["Why?", "Why?"]
    assert page.within("p")[:-2] == [
        *description.verdict,
        "Nothing is recorded.",
        "Best first.",
    ]
    assert (page.within("th"), page.within("td")) == (table[0], table[1] + table[2])
    assert page.within("pre") == ["ppgeo rank a.csv"]
    assert description.text() == "Title\n  One."


def test_a_users_text_is_shown_and_never_read_as_markup():
    section = Section(MARKUP, [MARKUP], [Figure(MARKUP, blank)], [[MARKUP], [MARKUP]])
    page = page_of(plain(title=MARKUP, lines=[MARKUP], notes=[MARKUP], sections=[section]), MARKUP)
    places = [tag for tag, text in page.texts if text == MARKUP]
    assert places == ["title", "h1", "p", "li", "h2", "p", "figcaption", "th", "td", "pre"]
    assert "b" not in dict(page.tags)
    picture = dict(page.tags)["img"]
    assert (picture.keys(), picture["alt"]) == ({"alt", "src"}, MARKUP)
    png = base64.b64decode(picture["src"].removeprefix("data:image/png;base64,"))
    assert image.imread(io.BytesIO(png)).ndim == 3


def test_sentences_are_wrapped_and_tables_are_not():
    sentence, row = " ".join(["word"] * 50), "name" + "  12.5" * 20
    lines = plain(lines=[sentence, "", row], notes=["Mind."]).text().splitlines()
    assert " ".join(lines[1:-4]).split() == sentence.split()
    assert 90 < max(map(len, lines[1:-4])) <= 100
    assert lines[-4:] == ["", f"  {row}", "", "  Note: Mind."]


@pytest.mark.parametrize(("count", "shape"), [(2, (1, 2)), (4, (2, 2)), (5, (2, 3))])
def test_figures_are_drawn_in_order_and_only_when_shown(count, shape):
    drawn = []
    description = plain(figures=[Figure(f"${i} to $9", drawn.append) for i in range(count)])
    description.text()
    assert drawn == []
    axes = description.draw(figure.Figure().add_subplot())
    assert drawn == axes
    # Between two bare dollar signs matplotlib would set a formula.
    assert [ax.get_title() for ax in axes] == [rf"\${i} to \$9" for i in range(count)]
    places = [ax.get_subplotspec().get_geometry()[:3] for ax in axes]
    assert places == [(*shape, i) for i in range(count)]


def test_a_result_without_a_description_is_named():
    with pytest.raises(NotImplementedError, match="Reportable has no description"):
        Reportable()._describe()
