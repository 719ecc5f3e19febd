import pytest

import hybrid
from hybrid.model.declared.model import document_of

DECAY = """name = "Zerfall für Anfänger"
[stocks]
X = 100
[flows]
decay = { from = "X", rate = "X / 10" }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_give_the_same_model(tmp_path, encoding, line_end):
    (tmp_path / "clean.toml").write_text(DECAY, encoding="utf-8")
    (tmp_path / "saved.xml").write_bytes(DECAY.replace("\n", line_end).encode(encoding))
    clean, saved = hybrid.load(tmp_path / "clean.toml"), hybrid.load(str(tmp_path / "saved.xml"))
    assert document_of(saved) == document_of(clean)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "declares nothing"),
        ("[stocks]\nX = 1\nX = 2\n", "line 3.*once"),
        ("[variables]\nx = “1 + 2”\n", "line 2.*curly quotes"),
        ("[variables]\nx = beta * 2\n", "line 2.*in quotes"),
        ("[variables]\nx = 1 / 2\n", "line 2.*in quotes"),
        ("[parameters]\nβ = 2\n", "line 2.*stands in quotes"),
        ("[stocks]\nX = { continuous = True }\n", "lower case"),
        ("[parameters]\nx = [1,\n", "line 2"),
        ("[stocks]\nX =\xa01\n", "line 2.*space of a special kind"),
        ("```toml\n[stocks]\nX = 1\n```\n", "line 1.*backticks"),
        ("import hybrid\n", "Python"),
        pytest.param("x = " + "[" * 50_000 + "]" * 50_000, "limit on nesting", id="brackets"),
        pytest.param("x = " + "[" * 120 + "]" * 120, "limit on nesting", id="fewer brackets"),
        pytest.param("a" + ".a" * 500_000 + " = 1", "limit on nesting", id="dots"),
        pytest.param("x = {a" + ".a" * 500_000 + " = 1}", "limit on nesting", id="dots inside"),
        pytest.param("x = " + "9" * 10_000, "too many digits", id="digits"),
        ('[variables]\nx = "y"\n', "variables.x.*y"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, text, words):
    path = tmp_path / "broken.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(hybrid.ModelError, match=f"broken.toml.*{words}"):
        hybrid.load(path)


def test_a_long_line_of_decimals_is_not_taken_for_nesting(tmp_path):
    path = tmp_path / "long.toml"
    numbers = ", ".join(f"{i}.5" for i in range(300))
    path.write_text(f"[tables.f]\nx = [\n{numbers}\n]\ny = [\n{numbers}\n]\n[variables]\nv = 'f(t)'")
    assert len(document_of(hybrid.load(path))["tables"]["f"]["x"]) == 300


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(hybrid.ModelError, match=r"missing\.toml"):
        hybrid.load(tmp_path / "missing.toml")
    with pytest.raises(hybrid.ModelError, match="folder"):
        hybrid.load(tmp_path)
    with pytest.raises(hybrid.ModelError, match="path of a model file"):
        hybrid.load(None)


def test_stochastic_is_refused_where_it_has_no_meaning(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(DECAY, encoding="utf-8")
    with pytest.raises(hybrid.ModelError, match="is for XMILE and SBML"):
        hybrid.load(path, stochastic=True)
