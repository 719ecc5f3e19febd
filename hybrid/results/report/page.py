"""A study as HTML. Every value passes through Jinja's escaping, and none is marked as safe."""

from __future__ import annotations

import base64
import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from hybrid.errors import DataError
from hybrid.results.summaries.summary import Summary
from hybrid.results.summaries.words import visible
from hybrid.version import __version__

if TYPE_CHECKING:
    from hybrid.results.plots.panel import Panel
    from hybrid.results.report.contents import Contents


@cache
def _templates() -> Environment:
    return Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_written,
    )


def _written(value: object) -> object:
    if isinstance(value, float):
        return round(value, 1)
    # What a macro returns is markup already, and must keep its type.
    return visible(value) if type(value) is str else value


def write_report(path: str | os.PathLike[str], summary: Summary, contents: Contents) -> None:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DataError(f"path: {path!r:.80} cannot be used. Give the path of the page, such as report.html.")
    template = _templates().get_template("page.html")
    page = template.render(**vars(contents), summary=summary, image=_image, version=__version__)
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise DataError(
            f"{path}: the report cannot be written ({error.strerror}). Give another path."
        ) from None


def notebook_view(summary: Summary) -> str:
    return _templates().get_template("notebook.html").render(summary=summary)


def _image(panel: Panel) -> str:
    # A notebook's view has no picture, and should not wait for Matplotlib.
    from hybrid.results.plots.panel import svg_of

    return f"data:image/svg+xml;base64,{base64.b64encode(svg_of(panel)).decode()}"
