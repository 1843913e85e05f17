"""Writes this folder's fixtures. Run it with the Python of an environment that has release 0.1.0.

    python tests/released/record.py

`interface.json` gets that release's functions, flags and file keys. `results.tar.xz` gets the
results that it makes of `project/`, without their logs. The tests call `interface` too.
"""

import dataclasses
import inspect
import json
import shutil
import tarfile
import tempfile
from pathlib import Path

import typer

import epiphase
from epiphase.cli import app
from epiphase.model.schema import ModelFile
from epiphase.study.schema import StudyFile

HERE = Path(__file__).parent


def arguments(function):
    def default(parameter):
        return getattr(parameter.default, "__name__", repr(parameter.default))

    parameters = inspect.signature(function).parameters.values()
    return [{"name": p.name, "kind": p.kind.name, "default": default(p)} for p in parameters]


def members(function):
    """The public fields and methods of what a function returns."""
    kind = inspect.signature(function).return_annotation
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    return sorted(name for name in names if not name.startswith("_"))


def file_keys(schema):
    """The keys of each section, from the JSON schema: those allowed, and those required."""
    whole, found = schema.model_json_schema(), {}

    def visit(node, path):
        if "$ref" in node:
            node = whole["$defs"][node["$ref"].rpartition("/")[2]]
        for key, inner in node.get("properties", {}).items():
            found[f"{path}{key}"] = "required" if key in node.get("required", ()) else "optional"
            visit(inner, f"{path}{key}.")
        for inner in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            visit(inner, path)
        for inner in (node.get("items"), node.get("additionalProperties")):
            if isinstance(inner, dict):
                visit(inner, f"{path}*.")

    visit(whole, "")
    return found


def interface():
    commands = typer.main.get_command(app).commands
    returning = (epiphase.analyze_model, epiphase.check_study, epiphase.control_equations)
    return {
        "functions": {name: arguments(getattr(epiphase, name)) for name in epiphase.__all__},
        "members": {function.__name__: members(function) for function in returning},
        "flags": {
            name: {flag: option.required for option in command.params for flag in option.opts}
            for name, command in commands.items()
        },
        "keys": {"model": file_keys(ModelFile), "study": file_keys(StudyFile)},
    }


def anonymous(member):
    if member.name.endswith(("/logs", ".log")):
        return None
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 10**9
    return member


if __name__ == "__main__":
    (HERE / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        project = shutil.copytree(HERE / "project", Path(scratch) / "project")
        assert epiphase.run_study(project / "study.yaml", cores=1, directory=project) == 0
        with tarfile.open(HERE / "results.tar.xz", "w:xz") as archive:
            archive.add(project / "results", "results", filter=anonymous)
