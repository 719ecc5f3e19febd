"""A study's identity: all that decides its numbers, as short texts under names.

A folder is resumed only by a study of the same identity. Where two differ, the names say in what.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

Identity = dict[str, str]

# The keys of `info` that a resumed study must share. The others say how much was run, or what came of it.
_DECISIVE = (
    *("version", "engine", "individual", "seed", "dt", "scheme", "start", "until", "stop", "warmup"),
    *("every", "keep", "first", "antithetic", "outcome"),
)
_NOT_THE_MODEL = ("description", "run")
_LONGEST = 90
_LISTED = 6


def identity_of(document: Mapping[str, Any] | None, info: Mapping[str, Any]) -> Identity:
    facts = {name: info[name] for name in _DECISIVE if name in info}
    if info.get("ticks_only_at") is not None:
        facts["ticks_only_at"] = info["ticks_only_at"]
    if isinstance(info.get("parameters"), Mapping):
        facts |= {f"the value given for {name}": value for name, value in info["parameters"].items()}
    for section, entries in (document or {}).items():
        if isinstance(entries, Mapping) and section not in _NOT_THE_MODEL:
            facts |= {f"{section}.{name}": keys for name, keys in entries.items()}
            facts[f"the order of the {section}"] = list(entries)
        elif section not in _NOT_THE_MODEL:
            facts[f"the model's {section}"] = entries
    return {name: short_text(value) for name, value in facts.items()}


def short_text(value: Any) -> str:
    text = json.dumps(_alike(value), ensure_ascii=False, default=str)
    if len(text) <= _LONGEST:
        return text
    return f"{text[: _LONGEST - 20]}... #{hashlib.sha256(text.encode()).hexdigest()[:15]}"


def _alike(value: Any) -> Any:
    """2.0 is 2, wherever it stands."""
    if isinstance(value, Mapping):
        return {str(name): _alike(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_alike(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def differences(stored: Identity, asked: Identity) -> str:
    """Empty where there are none."""
    names = [name for name in {**asked, **stored} if stored.get(name) != asked.get(name)]
    # An entry that is added changes the order too.
    names = [name for name in names if not name.startswith("the order of")] or names
    lines = [
        f"{name} is {stored.get(name, 'absent')} there and {asked.get(name, 'absent')} here" for name in names
    ]
    return "; ".join(lines[:_LISTED]) + (f"; and {len(lines) - _LISTED} more" * (len(lines) > _LISTED))
