"""`load`: a model from a file, whose format is told by its content."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hybrid import limits
from hybrid.errors import DataError, ModelError, at
from hybrid.formats.toml import toml_document
from hybrid.formats.xml import declared_encoding, is_xml, xml_tree
from hybrid.model.declared.model import Model, model_of
from hybrid.model.flattening.flatten import check_model
from hybrid.tabular.text import decode, read_bytes

_OTHER_XML = {
    "COPASI": "This is COPASI's own format. Export the model as SBML.",
    "sedML": "This is SED-ML. Load the SBML file that it names.",
}


def load(path: str | os.PathLike[str], stochastic: bool = False) -> Model:
    """Read and check a model file: TOML, SBML or XMILE.

    `stochastic=True` makes an XMILE model's stocks whole and its flows Poisson. It takes the amounts of an
    SBML model for numbers of molecules, whatever their unit.
    """
    if not isinstance(stochastic, bool):
        raise ModelError(f"stochastic: {stochastic!r:.80} cannot be used. Give True or False.")
    text = _model_text(path)
    source = os.fspath(path)
    with at(source):
        document = text_document(text, stochastic)
    model = model_of(document, source)
    check_model(model)
    return model


def text_document(text: str, stochastic: bool = False) -> dict[str, Any]:
    """The plain data of a model file, whichever format the text has."""
    if is_xml(text):
        try:
            return _xml_document(text, stochastic)
        except RecursionError:
            raise ModelError(f"a formula {limits.NESTING.cause}. {limits.NESTING.remedy}") from None
    if stochastic:
        raise ModelError(
            "`stochastic` is for XMILE and SBML models, and this is TOML, where each flow says for itself "
            "whether it is stochastic. Leave it out."
        )
    return toml_document(text)


def _xml_document(text: str, stochastic: bool) -> dict[str, Any]:
    from hybrid.formats.document import draft_document

    root = xml_tree(text)
    if root.tag == "xmile":
        from hybrid.formats.xmile.translate import xmile_draft

        return draft_document(xmile_draft(root, stochastic))
    if root.tag != "sbml":
        remedy = _OTHER_XML.get(root.tag, "Export the model as one of those.")
        raise ModelError(f"this XML begins with <{root.tag:.40}>, so it is neither SBML nor XMILE. {remedy}")
    if find_spec("libsbml") is None:
        raise ModelError('reading SBML needs python-libsbml. Install it with: pip install "hybrid-sim[sbml]"')
    from hybrid.formats.sbml.translate import sbml_draft

    return draft_document(sbml_draft(text, root, stochastic))


def _model_text(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ModelError(f"path: {path!r:.80} cannot be used. Give the path of a model file.")
    try:
        data = read_bytes(Path(path), limits.MODEL_FILE_SIZE)
        with at(os.fspath(path)):
            if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
                raise ModelError("this is an archive. Unpack it, and load the model file inside.")
            return decode(data, declared_encoding(data))
    except DataError as error:
        raise ModelError(str(error)) from None
