"""The compiled kernel: built once for each version and processor, kept in the user's cache, and loaded."""

import ctypes
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from hybrid.errors import RunError

_HERE = Path(__file__).parents[1]
_C_TYPES: dict[str, Any] = {"d": ctypes.c_double, "i": ctypes.c_int64, "p": ctypes.c_void_p, "-": None}
_lock = threading.Lock()
_loaded: list[SimpleNamespace] = []


class Target(NamedTuple):
    """What the kernel is compiled for."""

    processor: str
    features: str
    checks_bounds: bool = False  # slower, and ends the process at an index out of bounds; the tests use it


def kernel() -> SimpleNamespace:
    """The exported functions of `kernel.compiled`, by name. Each frees the interpreter while it runs."""
    with _lock:
        if not _loaded:
            _loaded.append(_load())
    return _loaded[0]


def target_machine(target: Target) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    family = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if family.name.startswith("x86") else "default"
    return family.create_target_machine(target.processor, target.features, opt=3, reloc=relocation, jit=True)


def _processor() -> tuple[str, str]:
    named = os.environ.get("HYBRID_PROCESSOR")
    if named:
        return named, ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""


def present_target() -> Target:
    return Target(*_processor(), os.environ.get("HYBRID_CHECK_BOUNDS", "0") not in ("", "0"))


def _key(target: Target) -> str:
    from hybrid.kernel.layout import constants

    digest = hashlib.sha256(repr((target, llvmlite.__version__, sys.platform, constants.ALL)).encode())
    for pattern in ("toolchain/build.py", "layout/*.py", "compiled/**/*.py"):
        for source in sorted(_HERE.glob(pattern)):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _folders() -> Iterator[Path]:
    if os.environ.get("HYBRID_CACHE"):
        yield Path(os.environ["HYBRID_CACHE"])
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME")
    yield Path(base or os.path.expanduser("~/.cache")) / "hybrid-sim"  # noqa: PTH111, as Path's can raise


def _stored(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def _cached_or_built(target: Target) -> bytes:
    paths = [folder / f"kernel-{_key(target)}.bin" for folder in _folders()]
    for path in paths:
        if content := _stored(path):
            return content
    from filelock import FileLock

    content = None
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                content = _stored(path) or content or _built(target, f"It is kept in {path.parent}.")
                if not _stored(path):
                    path.with_suffix(".part").write_bytes(hashlib.sha256(content).digest() + content)
                    path.with_suffix(".part").replace(path)
                return content
        except OSError:
            continue
    return content or _built(target, "To keep it, set HYBRID_CACHE to a folder that you can write to.")


def _built(target: Target, remark: str) -> bytes:
    print(f"hybrid: compiling the kernel, once, which takes about a minute. {remark}", file=sys.stderr)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join([str(_HERE.parents[1]), *sys.path])}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel")
        command = [sys.executable, "-P", "-m", "hybrid.kernel.toolchain.build", str(path), json.dumps(target)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RunError(
                f"kernel: it failed to compile. Reinstall numba, or use engine des.\n{done.stderr[-3000:]}"
            )
        return path.read_bytes()


def _load() -> SimpleNamespace:
    target = present_target()
    head, _, code = _cached_or_built(target).partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(target))
    if not llvm.address_of_symbol("erfc"):
        from ctypes.util import find_library

        llvm.load_library_permanently(find_library("m") or "ucrtbase")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    functions = {
        symbol.removeprefix("hybrid_"): ctypes.CFUNCTYPE(*(_C_TYPES[letter] for letter in letters))(
            engine.get_function_address(symbol)
        )
        for symbol, letters in json.loads(head).items()
    }
    return SimpleNamespace(engine=engine, **functions)
