"""The main study's report in a browser. `opened` fails a test on any console error or request."""

from xml.etree import ElementTree

import pytest
from PIL import Image

from gridrisk.workflow.report.write import write_report
from tests.workflow.report.browser import cells, draw_every_tab, point_at, saved
from tests.workflow.report.studies import BOLD, SCRIPT, run_feeder

RANKING = "All elements by Risk Index"


@pytest.fixture(scope="module")
def report(named_result):
    return write_report(named_result)


def test_search_sort_and_selection(opened, report):
    page = opened(report)
    card = page.get_by_role("group", name="Every component")
    table, aside = card.locator(".rows"), card.locator("aside")

    def shown():
        return [row[1] for row in cells(table)]

    ranked = shown()
    assert ranked[:2] == ["gen:0", "line:2"]
    table.get_by_role("button", name="Element").click()
    assert shown() == ["gen:0", "gen:1", "line:0", "line:1", "line:2"]
    table.get_by_role("button", name="Rank").click()
    assert shown() == ranked[::-1]
    table.get_by_role("button", name="Rank").click()
    assert shown() == ranked
    card.get_by_role("searchbox").fill("nowhere")
    assert shown() == []
    card.get_by_role("searchbox").fill("TWIN line")
    assert sorted(shown()) == ["line:0", "line:1"]

    table.get_by_role("cell", name="line:1").click()
    assert aside.locator("h3").text_content() == "line:1 Twin (1–2)"
    assert "Its own outage is secure." in aside.text_content()
    partner = [
        "line:0 Twin (1–2)",
        "this first",
        "no",
        "Islanding",
        "70.0 MW is lost, as the grid splits into 2 islands",
    ]
    assert partner in [row[:5] for row in cells(aside)]

    point_at(page, page.get_by_label(RANKING).locator(".bars .point path").nth(1))
    page.mouse.down()
    page.mouse.up()
    aside.get_by_role("heading", name=f"line:2 {SCRIPT}").wait_for()
    assert shown() == ranked


def test_names_stay_text_and_figures_save(opened, report):
    assert SCRIPT not in report.read_text("utf-8")
    page = opened(report)
    assert {SCRIPT, BOLD, "{{ 7 * 7 }}"} <= {row[2] for row in cells(page.locator(".rows").nth(2))}
    ranking, network = page.get_by_label(RANKING), page.get_by_label("The network: Risk Index")
    assert {f"gen:0 {BOLD} (bus 1)", f"line:2 {SCRIPT} (2–3)"} <= set(
        ranking.locator(".ytick").all_text_contents()
    )
    assert {BOLD, "<!-- East"} <= set(network.locator(".textpoint").all_text_contents())
    point_at(page, ranking.locator(".bars .point path").first)
    assert f"gen:0 {BOLD} (bus 1)" in ranking.locator(".hovertext").text_content()

    svg = saved(page, ranking, "Save SVG")
    assert svg.suggested_filename == "all-elements-by-risk-index.svg"
    drawing = ElementTree.parse(svg.path()).getroot()
    assert {RANKING, f"line:2 {SCRIPT} (2–3)", f"gen:0 {BOLD} (bus 1)"} <= set(drawing.itertext())
    assert not [node for node in drawing.iter() if node.tag.endswith("script")]

    for figure in (network, page.get_by_label("Outage by outage, by cause")):
        with Image.open(saved(page, figure, "Save PNG").path()) as picture:
            assert picture.format == "PNG"
            assert picture.width > 2000
            assert len(picture.getcolors(2**24)) > 20
    draw_every_tab(page)


@pytest.mark.parametrize("items", [[], [0, 1, 3, 7]])
def test_an_unfinished_result_has_a_banner(opened, tmp_path, items):
    page = opened(write_report(run_feeder(tmp_path, items=items)))
    held = len(items) + (7 in items)
    assert f"holds {held} of the study's 26 scenarios" in page.get_by_role("alert").text_content()
    svg = saved(page, page.get_by_label("The network: Risk Index"), "Save SVG")
    assert "(INCOMPLETE result)" in svg.path().read_text("utf-8")
    draw_every_tab(page)
