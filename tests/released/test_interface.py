"""Whatever release 0.1.0 (commit 63c35d9) accepted is still accepted. See `record.py`."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())
TODAY = runpy.run_path(str(HERE / "record.py"))["interface"]()


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_a_function_takes_the_same_calls(function):
    old, new = RELEASED["functions"][function], TODAY["functions"][function]
    positional = [argument for argument in old if argument["kind"] != "KEYWORD_ONLY"]
    assert [a["name"] for a in new[: len(positional)]] == [a["name"] for a in positional]
    by_name = {argument["name"]: argument for argument in new}
    for argument in old:
        now = by_name.pop(argument["name"])
        assert now["kind"] in (argument["kind"], "POSITIONAL_OR_KEYWORD")
        assert argument["default"] in (now["default"], "_empty")
    assert [name for name, added in by_name.items() if added["default"] == "_empty"] == []


@pytest.mark.parametrize("function", RELEASED["members"])
def test_a_result_has_the_same_fields_and_methods(function):
    assert set(RELEASED["members"][function]) <= set(TODAY["members"][function])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_takes_the_same_flags_and_demands_no_more(command):
    old, new = RELEASED["flags"][command], TODAY["flags"][command]
    assert old.keys() <= new.keys()
    assert [flag for flag, required in new.items() if required and not old.get(flag)] == []


@pytest.mark.parametrize("file", RELEASED["keys"])
def test_a_file_takes_the_same_keys_and_demands_no_more(file):
    old, new = RELEASED["keys"][file], TODAY["keys"][file]
    assert old.keys() <= new.keys()
    old_sections = {key.rpartition(".")[0] for key in old}
    for key, need in new.items():
        if need == "required" and key.rpartition(".")[0] in old_sections:
            assert old.get(key) == "required", key
