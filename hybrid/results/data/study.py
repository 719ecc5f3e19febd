"""What the data of every kind of study has."""

from collections.abc import Mapping
from typing import Any


class StudyData:
    info: dict[str, Any]  # what reproduces the study, and its warnings
    _document: Mapping[str, Any] | None = None  # the model, as the plain data of its file
