"""`Study`: the methods that every result has, and what each kind of result supplies for them.

A method imports what it needs when it is called, here and in the subclasses. Matplotlib, Jinja and SciPy
take longer to import than most runs take to run.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import pandas as pd

from hybrid.results.data.study import StudyData

if TYPE_CHECKING:
    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Study(StudyData, ABC):
    _KIND: ClassVar[str]  # its name in a stored folder and in JSON

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network."""
        self._write_report(path)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store the tables as Parquet, beside the model and the settings. `hybrid.read` opens them."""
        from hybrid.results.storage.store import save_study

        save_study(folder, self._stored())

    def __repr__(self) -> str:
        from hybrid.results.summaries.text import as_text

        return as_text(self._text_summary())

    def _repr_html_(self) -> str:
        from hybrid.results.report.page import notebook_view

        return notebook_view(self._text_summary())

    def _write_report(self, path: str | os.PathLike[str], outcomes: Sequence[str] | None = None) -> None:
        from hybrid.results.report.page import write_report

        write_report(path, self._text_summary(outcomes), self._report_contents(outcomes))

    def _stored(self) -> Stored:
        from hybrid.results.storage.store import Stored

        runs = {name: run._stored() for name, run in self._stored_runs().items()}
        return Stored(self._KIND, self._stored_tables(), self.info, self._document, runs)

    def _stored_runs(self) -> Mapping[str, Study]:
        """The studies that belong to this one, each of which gets a subfolder."""
        return {}

    @abstractmethod
    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        """The study in words. `outcomes` narrows what is shown of a run or a sweep; others ignore it."""

    @abstractmethod
    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        """What the report shows beside the summary."""

    @abstractmethod
    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""

    @classmethod
    @abstractmethod
    def _restored(cls, stored: Stored) -> Self:
        """The study again, from what `_stored` gave."""
