"""The folder of one stored study: who may write to it, and how it stays whole whenever a run is killed.

Every file appears by a rename. `study.json` says "finished" last of all, with a checksum of each table.
"""

import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import pandas as pd

from hybrid.errors import DataError, HybridError, RunError
from hybrid.model.declared.writer import model_text
from hybrid.results.storage.identity import Identity, differences

FORMAT = 1
MANIFEST = "study.json"
MODEL = "model.toml"
_LOCK = ".lock"
_PARTIAL = ".partial"
_CLUTTER = (_LOCK, f".{MANIFEST}{_PARTIAL}", ".DS_Store", "Thumbs.db", "desktop.ini")
_SHAPE = {"kind": str, "finished": bool, "identity": dict, "info": dict, "files": dict, "results": dict}


def checksum(data: bytes | memoryview) -> str:
    return f"{zlib.crc32(data):08x}"


def read_manifest(path: Path) -> dict[str, Any] | None:
    """None where the folder holds no study."""
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise DataError(f"{path}: this cannot be read ({error.strerror}). Check its permissions.") from None
    except (ValueError, RecursionError):
        manifest = None
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise DataError(
            f"{path}: it is stored in format {version}, which is newer than the format {FORMAT} of this "
            "version. Upgrade hybrid-sim."
        )
    if version != FORMAT or not all(isinstance(manifest.get(key), kind) for key, kind in _SHAPE.items()):
        raise DataError(
            f"{path / MANIFEST}: this is damaged, or was not written by hybrid. Restore it from a copy, or "
            "run the study again in another folder."
        )
    return dict(manifest)


def encoded(tables: Mapping[str, pd.DataFrame], document: Mapping[str, Any] | None) -> dict[str, bytes]:
    """The files of a finished study, by name."""
    files = {
        f"{name}.parquet": table.to_parquet(index=any(table.index.names) or None)
        for name, table in tables.items()
    }
    return files if document is None else {MODEL: model_text(document).encode(), **files}


class Folder(ExitStack):
    """Inside its `with`, no other run can write here. A folder that is refused is left as it was."""

    def __init__(self, path: Path, kind: str, failure: type[HybridError] = RunError) -> None:
        super().__init__()
        self.path, self.kind, self._failure = path, kind, failure
        self.manifest = self._look()

    @property
    def info(self) -> dict[str, Any]:
        return dict(self.manifest.get("info", {}))

    @property
    def finished(self) -> bool:
        return bool(self.manifest.get("finished"))

    def check(self, identity: Identity) -> None:
        """Refuse a folder that holds another study."""
        began, now = self.manifest.get("identity", {}).get("version"), identity.get("version")
        if began and now and began != now:
            raise DataError(
                f"{self.path}: its study was begun by version {began}, and version {now} may draw other "
                "numbers. Give another folder, or resume it with the version that began it. If it is "
                "finished, `hybrid.read` opens it."
            )
        if self.manifest and (found := differences(self.manifest["identity"], identity)):
            raise DataError(
                f"{self.path}: it holds another study: {found}. Give another folder, or the same model and "
                "settings."
            )

    def acquire(
        self, identity: Identity, info: Mapping[str, Any], document: Mapping[str, Any] | None
    ) -> Self:
        self.check(identity)
        with ExitStack() as held:
            self._lock(held)
            self.manifest = self._look()
            self.check(identity)
            if not self.manifest:
                held.callback(self._leave_if_empty)
                self._note(identity=identity, info=dict(info), finished=False, files={}, results={})
                if document is not None:
                    self.write(MODEL, model_text(document).encode())
            self.push(held.pop_all())
        self._document = document
        for leftover in [*self.path.glob(f".*{_PARTIAL}"), *self.path.glob(f"chunks/.*{_PARTIAL}")]:
            leftover.unlink(missing_ok=True)
        return self

    def reopen(self) -> None:
        if self.finished:
            self._note(finished=False)

    def holds(self, files: Mapping[str, bytes]) -> bool:
        """Whether these are the files that the study was finished with."""
        return self.finished and self.manifest["files"] == {
            name: checksum(data) for name, data in files.items()
        }

    def finish(
        self, tables: Mapping[str, pd.DataFrame], info: Mapping[str, Any], results: Sequence[str] = ()
    ) -> None:
        """`results` are subfolders that hold finished runs, which belong to this study."""
        self.finish_with(encoded(tables, self._document), info, results)

    def finish_with(
        self, files: Mapping[str, bytes], info: Mapping[str, Any], results: Sequence[str]
    ) -> None:
        for name, data in files.items():
            if not self._is_on_disk(name, data):
                self.reopen()
                self.write(name, data)
        self._note(
            finished=True,
            info=dict(info),
            files={name: checksum(data) for name, data in files.items()},
            results={name: (read_manifest(self.path / name) or {}).get("files") for name in results},
        )

    def write(self, name: str, data: bytes | memoryview, durable: bool = False) -> None:
        """A checksum shows a file that a power cut tore, so only the manifest must reach the disk at once."""
        target = self.path / name
        partial = target.with_name(f".{target.name}{_PARTIAL}")
        try:
            with self._writing(target):
                target.parent.mkdir(exist_ok=True)
                with partial.open("wb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink(missing_ok=True)

    @contextmanager
    def _writing(self, target: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(
                f"{target}: this cannot be written ({error.strerror}). What was stored before is kept. "
                "Make room on the disk or mend the cause, and repeat the same call."
            ) from None

    def _leave_if_empty(self) -> None:
        """A study that failed before it stored anything must not bar the mended model from the folder."""
        with suppress(OSError):
            names = {entry.name for entry in self.path.iterdir()}
            if not self.finished and names <= {MANIFEST, MODEL, *_CLUTTER}:
                for name in (MODEL, MANIFEST):
                    (self.path / name).unlink(missing_ok=True)

    def _is_on_disk(self, name: str, data: bytes) -> bool:
        with suppress(OSError):
            return (self.path / name).stat().st_size == len(data) and (self.path / name).read_bytes() == data
        return False

    def _note(self, **changes: Any) -> None:
        manifest = {"format": FORMAT, "kind": self.kind, "finished": False, **self.manifest, **changes}
        data = json.dumps(manifest, indent=1, default=_plain).encode()
        if not self._is_on_disk(MANIFEST, data):
            self.write(MANIFEST, data, durable=True)
        self.manifest = manifest

    def _look(self) -> dict[str, Any]:
        manifest = read_manifest(self.path)
        if manifest is not None and manifest["kind"] != self.kind:
            raise DataError(
                f"{self.path}: it holds a {manifest['kind']}, not a {self.kind}. Give another folder."
            )
        if manifest is None and self.path.exists():
            if not self.path.is_dir():
                raise DataError(f"{self.path}: this is a file. Give a new or an empty folder.")
            others = sorted(entry.name for entry in self.path.iterdir() if entry.name not in _CLUTTER)
            if others:
                raise DataError(
                    f"{self.path}: it holds other files, such as {others[0]!r}, and no study. "
                    "Give a new or an empty folder."
                )
        return manifest or {}

    def _lock(self, held: ExitStack) -> None:
        """The system frees the lock when its process ends, however that ends."""
        from filelock import FileLock, Timeout

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            held.enter_context(FileLock(self.path / _LOCK, timeout=0))
        except Timeout:
            raise DataError(
                f"{self.path}: another run is writing to it. Wait for that to end, or give another folder."
            ) from None
        except OSError as error:
            raise DataError(
                f"{self.path}: this cannot be written ({error.strerror}). Give another folder."
            ) from None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
