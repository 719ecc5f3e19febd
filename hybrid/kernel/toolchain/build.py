"""Compiles the kernel into one object file. Run as a module, it takes a file and a `Target`.

Numba turns each function into LLVM code, unoptimised. They are linked and optimised once, together, which
takes a fraction of the time that optimising each with all its callees would.
"""

import ctypes
import gc
import json
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from hybrid.kernel import compiled
from hybrid.kernel.compiled.core import native
from hybrid.kernel.compiled.core.native import OPTIONS, UNITS, ArrayType, Unit
from hybrid.kernel.toolchain.library import Target, target_machine


def _code_of(unit: Unit) -> Any:
    function = numba.cfunc(unit.signature, **OPTIONS)(unit.function)
    module = llvm.parse_assembly(function.inspect_llvm())
    module.get_function(function.native_name).name = f"{unit.symbol}.own"
    # A function that calls itself has declared its symbol already, so the two meet in the text.
    text = "\n".join(line for line in str(module).splitlines() if not _declares(line, unit.symbol))
    # Numba forbids inlining the function into its C wrapper, and with that into any caller.
    text = text.replace("{ noinline }", "{ nounwind }")
    return llvm.parse_assembly(text.replace(f"@{unit.symbol}.own", f"@{unit.symbol}"))


def _declares(line: str, symbol: str) -> bool:
    return line.startswith("declare") and f"@{symbol}(" in line


def _letters(kind: Any) -> str:
    """How Python passes it: as a double, an integer, a pointer or nothing."""
    if isinstance(kind, ArrayType):
        return "pi"
    return {types.float64: "d", types.int64: "i", types.void: "-"}.get(kind, "p")


def build(target: Target) -> tuple[bytes, Any]:
    """The exported functions' signatures on one line, followed by the object code; and the module."""
    # How many doubles fit one of the processor's vector registers.
    native.VECTOR = 8 if "+avx512f" in target.features else 4
    native.CHECKS_BOUNDS = target.checks_bounds
    for module in walk_packages(compiled.__path__, f"{compiled.__name__}."):
        import_module(module.name)
    for unit in UNITS:
        # Numba wants an address for each callee. It runs none of this code, so any will do.
        llvm.add_symbol(unit.symbol, ctypes.cast(ctypes.pythonapi.Py_GetVersion, ctypes.c_void_p).value)
    whole = _code_of(UNITS[0])
    for unit in UNITS[1:]:
        whole.link_in(_code_of(unit))
    exports = {
        unit.symbol: "".join(map(_letters, (unit.signature.return_type, *unit.signature.args)))
        for unit in UNITS
        if unit.exported
    }
    for value in (*whole.functions, *whole.global_variables):
        if not value.is_declaration and value.name not in exports and not value.name.startswith("llvm."):
            value.linkage = "internal"
    machine = target_machine(target)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # rows are vectors already
    tuning.loop_unrolling = False  # most loops go round a few times
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(whole, builder)
    # Code that can raise needs Numba's own functions, and those are not there when the kernel is loaded.
    if any(function.name.startswith("numba_") for function in whole.functions):
        raisers = [function.name for function in whole.functions if "@numba_" in str(function)]
        raise RuntimeError(f"these can raise an exception: {raisers}")
    return json.dumps(exports).encode() + b"\n" + machine.emit_object(whole), whole


if __name__ == "__main__":
    # Numba makes millions of objects and keeps most, so looking for garbage often is time lost.
    gc.set_threshold(200_000)
    Path(sys.argv[1]).write_bytes(build(Target(*json.loads(sys.argv[2])))[0])
