"""Compiled functions that are loaded from the cache without numba.

Importing and starting numba takes longer than many a job's own work. So the functions are C
functions, their object code is cached, and LLVM alone links it into the process. The cache is that
of compiled.py, and is as safe.
"""

import json
import os
from functools import cache
from typing import Any

from llvmlite import binding

from epiphase.files.compiled import LOCK, cache_folder, read_entry, toolchain, write_entry
from epiphase.files.digest import digest
from epiphase.files.signals import stoppable

_INDEX = "index.json"  # each function's name -> its symbol, and those that it needs
# numba's wrapper of a C function would call these if the function raised. None of ours can.
_AFTER_AN_EXCEPTION = (
    "numba_gil_",
    "numba_do_raise",
    "numba_unpickle",
    "numba_runtime_build_excinfo",
    "NRT_Free",
)
_loaded: dict[str, tuple[dict[str, int], list[Any]]] = {}
"""The addresses, and the linkers that own the memory behind them."""


def load_functions(source: str, depends: str) -> dict[str, int]:
    """The address of each `cfunc` that `source` defines.

    `depends` must change whenever the code that those functions call does.
    """
    name = f"epiphase_functions_{digest(source, depends, toolchain())}"
    # LLVM calls back into Python, where an interrupt would be printed and then forgotten.
    with LOCK, stoppable():
        if name not in _loaded:
            entry = cache_folder() / f"{name}.zip"
            members = read_entry(entry)
            if _INDEX not in members or not members.keys() >= json.loads(members[_INDEX]).keys():
                members = _compile(name, source)
                write_entry(entry, members)
            _loaded[name] = _link(members)
        return _loaded[name][0]


def _compile(name: str, source: str) -> dict[str, bytes]:
    import numba

    scope: dict[str, Any] = {"__name__": __name__}
    exec(compile(source, name, "exec"), scope)
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten() if numba.config.ENABLE_AVX else ""
    cpu = numba.config.CPU_NAME or (binding.get_host_cpu_name() if numba.config.ENABLE_AVX else "")
    machine, members, index = _machine(cpu, features), {}, {}
    for label, function in scope.items():
        if hasattr(function, "native_name"):
            module = binding.parse_assembly(function.inspect_llvm())
            values = (*module.functions, *module.global_variables)
            needs = [x.name for x in values if x.is_declaration and not x.name.startswith("llvm.")]
            members[label] = machine.emit_object(module)
            index[label] = {"symbol": function.native_name, "needs": needs}
    return members | {_INDEX: json.dumps(index).encode()}


def _machine(cpu: str = "", features: str = "") -> Any:
    """With the settings that numba itself uses."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _link(members: dict[str, bytes]) -> tuple[dict[str, int], list[Any]]:
    addresses, linkers = {}, []
    for label, function in json.loads(members[_INDEX]).items():
        linker = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        _provide(function["needs"])
        linker.add_object_file(binding.ObjectFileRef.from_data(members[label]))
        linker.finalize_object()
        addresses[label] = linker.get_function_address(function["symbol"])
        linkers.append(linker)
    return addresses, linkers


def _provide(symbols: list[str]) -> None:
    """Make sure that LLVM will find them: in the process, or else among numba's own helpers."""
    for symbol in symbols:
        if os.name != "posix":
            _start_numba()
        elif not binding.address_of_symbol(symbol):
            if symbol.startswith(_AFTER_AN_EXCEPTION):
                binding.add_symbol(symbol, binding.address_of_symbol("abort"))
            else:
                _start_numba()


@cache
def _start_numba() -> None:
    """It gives LLVM the addresses of its helpers when it first compiles."""
    import numba

    numba.njit(lambda: None)()
