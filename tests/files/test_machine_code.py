import sys

from support import command

PROGRAM = '''
import ctypes, sys
from epiphase.files.machine_code import load_functions
source = """
import math
from numba import cfunc
@cfunc("f8(f8)", error_model="numpy")
def f(x):
    return math.{}(x)
"""
address = load_functions(source.format(sys.argv[1]), "")["f"]
f = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)
print(round(f(4.0), 3), "numba" in sys.modules)
'''


def load(folder, function, **env):
    """The function's value at 4, and whether numba was needed."""
    env["EPIPHASE_CACHE"] = str(folder / "cache")
    return command(sys.executable, "-c", PROGRAM, function, folder=folder, env=env).split()


def test_cached_code_runs_without_numba_unless_it_is_damaged_or_for_another_cpu(tmp_path):
    assert load(tmp_path, "exp") == ["54.598", "True"]
    assert load(tmp_path, "exp") == ["54.598", "False"]
    (entry,) = (tmp_path / "cache").iterdir()
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 0xFF
    entry.write_bytes(data)
    assert load(tmp_path, "exp") == ["54.598", "True"]
    assert load(tmp_path, "exp", NUMBA_CPU_NAME="generic") == ["54.598", "True"]


def test_cached_code_finds_numbas_own_helpers(tmp_path):
    assert load(tmp_path, "gamma") == load(tmp_path, "gamma") == ["6.0", "True"]
