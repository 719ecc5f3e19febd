"""Write a finished study of any kind to a folder, and open one."""

import io
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hybrid.errors import DataError
from hybrid.results.storage.folder import MANIFEST, MODEL, Folder, checksum, encoded, read_manifest
from hybrid.results.storage.identity import identity_of


@dataclass(frozen=True)
class Stored:
    """A finished study of any kind, as it goes into a folder and comes out again."""

    kind: str
    tables: dict[str, pd.DataFrame]
    info: dict[str, Any]  # plain data, which JSON can hold
    document: Mapping[str, Any] | None  # the model, as the plain data of its file
    runs: dict[str, "Stored"]  # those of a comparison, each in a subfolder of that name


def save_study(folder: str | os.PathLike[str], study: Stored) -> None:
    """It never replaces other results."""
    info, document, files = study.info, study.document, encoded(study.tables, study.document)
    with Folder(_path(folder), study.kind, DataError) as target:
        identity = target.manifest["identity"] if target.holds(files) else identity_of(document, info)
        target.acquire(identity, info, document)
        if target.finished and not target.holds(files):
            raise DataError(f"{folder}: it holds other results, which would be lost. Give another folder.")
        for name, run in study.runs.items():
            save_study(target.path / name, run)
        target.finish_with(files, info, list(study.runs))


def open_study(folder: str | os.PathLike[str]) -> Stored:
    path = _path(folder)
    manifest = _finished_manifest(path)
    files = {name: _verified(path, name, expected) for name, expected in manifest["files"].items()}
    document = tomllib.loads(files.pop(MODEL).decode()) if MODEL in files else None
    tables = {name.removesuffix(".parquet"): _table(path / name, data) for name, data in files.items()}
    runs = {}
    for name, expected in manifest["results"].items():
        if _finished_manifest(_inside(path, name))["files"] != expected:
            raise _damaged(path / name)
        runs[name] = open_study(path / name)
    return Stored(manifest["kind"], tables, manifest["info"], document, runs)


def _path(folder: object) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise DataError(f"folder: {folder!r:.80} cannot be used. Give the path of a folder.")
    return Path(folder)


def _finished_manifest(path: Path) -> dict[str, Any]:
    manifest = read_manifest(path)
    if manifest is None:
        cause = f"it holds no {MANIFEST}, so no stored study" if path.is_dir() else "there is no such folder"
        raise DataError(f"{path}: {cause}. Give the folder that `out` or `save` wrote.")
    if not manifest["finished"]:
        raise DataError(
            f"{path}: the study is unfinished: it was interrupted, it failed, or it is still running. "
            "The same call, with the same `out` and the same version of hybrid, resumes it."
        )
    return manifest


def _inside(path: Path, name: str) -> Path:
    if name in ("", "..") or Path(name).name != name:
        raise _damaged(path / MANIFEST)
    return path / name


def _verified(path: Path, name: str, expected: str) -> bytes:
    try:
        data = _inside(path, name).read_bytes()
    except OSError:
        raise _damaged(path / name) from None
    if checksum(data) != expected:
        raise _damaged(path / name)
    return data


def _table(path: Path, data: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(data))
    except (OSError, ValueError):
        raise _damaged(path) from None


def _damaged(path: Path) -> DataError:
    return DataError(
        f"{path}: this is missing, damaged or changed. Restore it from a copy, or repeat the call that "
        "wrote the folder, which mends it."
    )
