"""A model file as a person would write it: one section after another, and a line for each entry."""

import os
import re
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from hybrid.errors import ModelError

_WIDTH = 110
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def write_model(document: Mapping[str, Any], path: Path) -> None:
    """Replace the file in one stroke, so that a failure leaves the old one whole."""
    draft = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        content = model_text(document).encode()
        try:
            draft.write_bytes(content)
            draft.replace(os.path.realpath(path))
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"{path}: the model cannot be written ({cause}). Choose another path.") from None


def model_text(document: Mapping[str, Any]) -> str:
    head = [_line(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    blocks = ["\n".join(head)] if head else []
    for section, entries in document.items():
        if isinstance(entries, Mapping):
            blocks.append("\n".join([f"[{section}]", *_entries(entries)]))
    return "\n\n".join(blocks) + "\n"


def _entries(entries: Mapping[str, Any]) -> Iterator[str]:
    for name, value in entries.items():
        line = _line(name, value)
        if len(line) <= _WIDTH or not isinstance(value, Mapping) or not value:
            yield line
        else:
            # An inline table cannot be broken, and a header of its own would move the entry down.
            yield from (_line(key, item, f"{_key(name)}.") for key, item in value.items())


def _line(key: str, value: Any, prefix: str = "") -> str:
    start = f"{prefix}{_key(key)} = "
    line = start + _inline(value)
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    rows = ["   "]
    for item in map(_inline, value):
        if rows[-1].strip() and len(rows[-1]) + len(item) + 2 > _WIDTH:
            rows.append("   ")
        rows[-1] += f" {item},"
    return "\n".join([start + "[", *rows, "]"])


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if not isinstance(value, str | int | float):
        raise ModelError(f"{value!r:.80} cannot stand in a model file. Give a number, text or a list.")
    return tomli_w.dumps({"": value}).removeprefix('"" = ').removesuffix("\n")
