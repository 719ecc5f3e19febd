import pytest
from formats.sources import aux, loaded, sbml, species, xmile

import hybrid
from hybrid.model.declared.model import document_of

FILES = [xmile(aux("Größe", 1), aux("x", "GRÖSSE * 2")), sbml(species("A", 1), model='name="Größe"')]
FORMATS = pytest.mark.parametrize("text", FILES, ids=["xmile", "sbml"])


@FORMATS
@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-16-be", "\r"), ("cp1252", "\r\n")],
)
def test_the_bytes_decide_the_encoding(tmp_path, text, encoding, line_end):
    clean = document_of(loaded(tmp_path, text))
    (tmp_path / "model.txt").write_bytes(f"\n{text}".replace("\n", line_end).encode(encoding))
    assert document_of(hybrid.load(tmp_path / "model.txt")) == clean


def test_a_declared_code_page_is_followed(tmp_path):
    path = tmp_path / "model.xmile"
    path.write_bytes(xmile(aux("Łódź", 1)).replace("utf-8", "ISO-8859-2").encode("iso-8859-2"))
    assert list(document_of(hybrid.load(path))["variables"]) == ["Łódź"]


@FORMATS
@pytest.mark.parametrize("entity", ['SYSTEM "beside.txt"', '"inner"'])
def test_no_entity_is_expanded(tmp_path, monkeypatch, text, entity):
    (tmp_path / "beside.txt").write_text("inner")
    monkeypatch.chdir(tmp_path)
    text = text.replace("?>", f"?><!DOCTYPE model [<!ENTITY e {entity}>]>").replace("</model>", "&e;</model>")
    with pytest.raises(hybrid.ModelError, match="line 1: a DOCTYPE is not supported") as refusal:
        loaded(tmp_path, text)
    assert "inner" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FILES[0].replace("</eqn>", "", 1), "line 6: this is not valid XML"),
        (FILES[1][:-20], "not valid XML"),
        ("<COPASI/>", "Export the model as SBML"),
        ("<html/>", "neither SBML nor XMILE"),
        ("<a>" * 50_000, "limit on XML nesting"),
        ("PK\x03\x04", "archive"),
    ],
    ids=lambda value: value[:12],
)
def test_other_files_are_named_for_what_they_are(tmp_path, text, words):
    with pytest.raises(hybrid.ModelError, match=f"model.xml: .*{words}"):
        loaded(tmp_path, text)
