"""Where the compiled kernel is kept. The build is mocked, so nothing here compiles."""

import subprocess
from pathlib import Path

import pytest

from hybrid.errors import RunError
from hybrid.kernel.toolchain import library

PROCESSOR = library.Target("some processor", "")


@pytest.fixture
def builds(monkeypatch, tmp_path):
    commands = []

    def compile_kernel(command, **options):
        commands.append(command)
        Path(command[-2]).write_bytes(b"object code")
        return subprocess.CompletedProcess(command, 0, "", "")

    monkeypatch.setattr(library.subprocess, "run", compile_kernel)
    monkeypatch.setenv("HYBRID_CACHE", str(tmp_path / "chosen" / "deep"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "usual"))
    monkeypatch.delenv("LOCALAPPDATA", raising=False)
    return commands


def fetch(processor=PROCESSOR):
    assert library._cached_or_built(processor) == b"object code"


def test_it_is_built_once_for_each_processor_in_a_folder_that_was_missing(builds, tmp_path, capsys):
    fetch()
    assert str(tmp_path / "chosen" / "deep") in capsys.readouterr().err
    fetch()
    assert len(builds) == 1
    assert not capsys.readouterr().err
    fetch(library.Target("another processor", ""))
    assert len(builds) == 2


@pytest.mark.parametrize("damage", [lambda kept: b"", lambda kept: kept[:-1], lambda kept: kept[:-1] + b"?"])
def test_a_damaged_file_is_built_again(builds, tmp_path, damage):
    fetch()
    (kept,) = tmp_path.rglob("*.bin")
    kept.write_bytes(damage(kept.read_bytes()))
    fetch()
    fetch()
    assert len(builds) == 2


def test_a_folder_that_cannot_be_made_gives_way_to_the_next(builds, tmp_path, capsys):
    (tmp_path / "chosen").touch()
    fetch()
    fetch()
    assert len(builds) == 1
    assert len(list((tmp_path / "usual").rglob("*.bin"))) == 1


def test_with_no_folder_it_still_runs_and_says_how_to_keep_it(builds, tmp_path, capsys):
    (tmp_path / "chosen").touch()
    (tmp_path / "usual").touch()
    fetch()
    assert "set HYBRID_CACHE" in capsys.readouterr().err


def test_a_read_only_folder_is_read_and_costs_no_second_build(builds, tmp_path, monkeypatch):
    fetch()
    write_bytes = Path.write_bytes

    def refuse(path, content):
        # Permissions would not stop a test that runs as root.
        if path.is_relative_to(tmp_path):
            raise PermissionError(path)
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", refuse)
    fetch()
    fetch(library.Target("another processor", ""))
    assert len(builds) == 2


def test_a_failed_build_keeps_nothing_and_names_an_engine_that_needs_none(builds, tmp_path, monkeypatch):
    failed = subprocess.CompletedProcess([], 1, "", "the compiler's own words")
    monkeypatch.setattr(library.subprocess, "run", lambda *arguments, **options: failed)
    with pytest.raises(RunError, match=r"engine des\.\nthe compiler's own words"):
        fetch()
    assert not list(tmp_path.rglob("*.bin"))


def test_an_edit_to_any_compiled_source_changes_the_key(monkeypatch):
    read_bytes, keys = Path.read_bytes, {library._key(PROCESSOR)}
    sources = [*(library._HERE / "layout").glob("*.py"), *(library._HERE / "compiled").rglob("*.py")]
    for source in sources:
        monkeypatch.setattr(
            Path, "read_bytes", lambda path, edited=source: read_bytes(path) + b"#" * (path == edited)
        )
        keys.add(library._key(PROCESSOR))
    assert len(keys) == len(sources) + 1
