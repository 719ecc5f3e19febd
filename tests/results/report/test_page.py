import html
import re
from itertools import combinations

import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import hybrid
from hybrid.cli.main import main
from hybrid.formats.scenarios import scenario_files
from hybrid.model.declared.model import document_of
from hybrid.results.report.contents import run_contents
from hybrid.results.report.diagram import diagram_of


def test_the_page_leads_with_the_verdict_and_shows_names_as_text(
    awkward_comparison, awkward_names, tmp_path, monkeypatch
):
    monkeypatch.setattr("hybrid.results.plots.panel.svg_of", lambda panel: b"")
    awkward_comparison.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    order = ['class="verdict"', "Distributions", "Over time", 'id="diagram"', 'id="warnings"', 'id="command"']
    assert sorted(order, key=page.index) == order
    assert all(html.escape(name) in page for name in awkward_names)
    assert "<script" not in page + awkward_comparison._repr_html_()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page))


def test_the_terminal_and_the_csv_show_names_as_text(awkward_model, awkward_names, tmp_path, capsys):
    awkward_model.name, name = "\x1b[2Jcleared", awkward_model.name
    awkward_model.save(tmp_path / "m.toml")
    awkward_model.name = name
    assert main(["run", str(tmp_path / "m.toml"), "--engine", "des", "--csv", str(tmp_path / "o.csv")]) == 0
    out = capsys.readouterr().out
    assert all(name in out for name in awkward_names[:4])
    assert out.startswith("\\x1b[2Jcleared")
    assert '"\'=1+1"' in (tmp_path / "o.csv").read_text()


def test_a_model_that_was_changed_after_loading_is_not_passed_off_as_its_file():
    model = hybrid.load(scenario_files()["decay"])
    settings = {"engine": "des", "replications": 2, "seed": 1}
    assert run_contents(hybrid.run(model, **settings)).recipe.command.startswith("hybrid run decay ")
    model.output("twice", "2 * t")
    recipe = run_contents(hybrid.run(model, **settings)).recipe
    assert recipe.command.startswith("hybrid run model.toml ")
    assert "twice" in recipe.model
    model.setup(lambda sim: None)
    assert run_contents(hybrid.run(model, workers=1, **settings)).recipe.command.startswith(
        "hybrid run model.py "
    )
    embedded = hybrid.Simulation(model, env=simpy.Environment(), engine="des").result()
    assert "Your own code" in run_contents(embedded).recipe.remark


def test_a_path_that_cannot_be_written_is_a_clear_error(tmp_path):
    with pytest.raises(hybrid.DataError, match="cannot be written"):
        hybrid.compare_samples([float("nan")], [float("nan")]).report(tmp_path / "none" / "page.html")


def test_the_diagram_marks_individuals_counts_and_channels():
    document = document_of(hybrid.load(scenario_files()["outbreak_ward"]))
    mixed, lumped = (
        diagram_of(document, {"engine": engine, "individual": ["ward"]}) for engine in ("hybrid", "pos")
    )
    boxes = {node.name: node.kind for node in mixed.nodes if node.remark}
    assert boxes == {"S": "count", "I": "count", "R": "count", "ward": "individuals"}
    channels = [
        (edge.nodes[0].name, edge.nodes[-1].name) for edge, _ in mixed.lines if edge.kind == "channel"
    ]
    assert channels == [("I", "admission"), ("admission", "ward"), ("ward", "served"), ("served", "R")]
    assert not lumped.kinds & {"individuals", "channel"}


def test_a_huge_model_is_drawn_in_part_and_says_so():
    stocks = [f"s{index}" for index in range(5000)]
    flows = {f"f{name}": {"from": name, "to": "s0", "rate": 1} for name in stocks}
    diagram = diagram_of({"stocks": dict.fromkeys(stocks, 1), "flows": flows}, {"engine": "pos"})
    assert not diagram.is_whole
    assert len(diagram.nodes) < 200


_ends = st.dictionaries(st.sampled_from("ABCDE"), st.integers(1, 2), max_size=2)


@settings(max_examples=20)
@given(st.lists(st.tuples(_ends, _ends, st.sampled_from("ABCDE1")), max_size=8))
def test_no_two_parts_of_a_diagram_overlap(flows):
    document = {
        "stocks": dict.fromkeys("ABCDE", 1),
        "flows": {
            f"f{n}": {"from": takes, "to": gives, "rate": rate}
            for n, (takes, gives, rate) in enumerate(flows)
        },
    }
    diagram = diagram_of(document, {"engine": "pos"})
    assert sum(node.kind == "flow" for node in diagram.nodes) == len(flows)
    for one, other in combinations(diagram.nodes, 2):
        beside = one.x + one.right <= other.x - other.left or other.x + other.right <= one.x - one.left
        assert beside or abs(one.y - other.y) >= (one.height + other.height) / 2
