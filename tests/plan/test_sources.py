"""Each source file, changed in turn, gives a new hash to the jobs that run it."""

import json
import shutil
import sys
from pathlib import PurePosixPath

import pytest
from support import STUDY, command, write_study

from epiphase.files.digest import PACKAGE, bytes_digest, source_digest
from epiphase.files.document import parse_document
from epiphase.plan import sources
from epiphase.plan.planner import make_plan
from epiphase.plan.records import CHUNK_KINDS, KINDS
from epiphase.plan.sources import job_code, package_files
from epiphase.study.source import merged

# The files and folders that no job's result depends on, and why.
IN_NO_JOB = {
    "api": "starts runs, or works outside them",
    "cli.py": "the same",
    "launch": "the same",
    "job_server.py": "starts jobs, and changes no result; see test_job_server.py",
    "warm_up.py": "the same",
    "plan": "writes the tasks, whose content is hashed",
    "study/resolve.py": "makes the experiments, which are hashed",
    "study/sample.py": "the same",
    "study/source.py": "the same",
    "model/builtin": "a model is hashed where a study uses it",
    "study/json_schemas.py": "writes schemas for editors",
    "theory/analysis.py": "for `epiphase analyze` alone",
    "theory/analysis_record.py": "the same",
    "theory/derivatives.py": "the same",
    "theory/transient.py": "the same",
    "report/single.py": "for `epiphase.plot` alone",
    "py.typed": "for type checkers",
}
FILES = [file.relative_to(PACKAGE).as_posix() for file in package_files(PACKAGE)]


def changes(name, kind):
    """Whether a job's hash changes when that of one file does."""

    def edited(file):
        return "edited" if file == PACKAGE / name else source_digest(file)

    def edited_data(data):
        return "edited" if data == (PACKAGE / name).read_bytes() else bytes_digest(data)

    before = job_code(kind).digest
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "source_digest", edited)
        patch.setattr(sources, "bytes_digest", edited_data)
        return job_code.__wrapped__(kind).digest != before


def test_every_file_changes_a_hash_or_is_on_the_list():
    def listed(name):
        return any(PurePosixPath(name).is_relative_to(entry) for entry in IN_NO_JOB)

    others = [name for name in FILES if not listed(name) and name != "jobs.py"]
    assert len(others) > 100
    for name in others:
        kinds = [kind for kind in KINDS if name in job_code(kind).files]
        assert kinds and changes(name, kinds[-1]), f"No job imports {name}. Is it in IN_NO_JOB?"


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("study/experiment.py", {*CHUNK_KINDS, "aggregate"}),
        ("study/chunks.py", {*CHUNK_KINDS, "aggregate"}),
        ("engine/time_loop.py", set(CHUNK_KINDS)),
        ("control/upwind.py", {"control"}),
        ("aggregate/outcomes.py", {"aggregate"}),
        ("theory/claims.py", {"aggregate"}),
        ("report/style.py", {"plot", "compare"}),
        ("page/templates/page.css", {"page"}),
    ],
)
def test_a_file_reruns_only_the_jobs_that_import_it(name, kinds):
    assert {kind for kind in KINDS if changes(name, kind)} == kinds


def test_real_edits_in_a_small_package(tmp_path):
    files = {
        "jobs.py": "def simulate():\n import epiphase.a.b\ndef plot():\n import epiphase.drawn",
        "a/__init__.py": "",
        "a/b.py": "def late():\n from . import c\nSOURCE = 'from epiphase.a.compiled import x'",
        "a/c.py": "from ..top import x",
        **dict.fromkeys(["top.py", "a/compiled.py", "a/unused.py", "drawn.py"], "x = 1"),
        "a/data/nodes.txt": "1",
    }
    original = tmp_path / "original"
    for name, text in files.items():
        (original / name).parent.mkdir(parents=True, exist_ok=True)
        (original / name).write_text(text)

    def matters(name, addition):
        copy = shutil.copytree(original, tmp_path / str(len(list(tmp_path.iterdir()))))
        (copy / name).write_text(f"{files[name]}\n{addition}\n")
        return job_code("simulate", copy).digest != job_code("simulate", original).digest

    assert [name for name in files if not matters(name, "y = 2")] == ["a/unused.py", "drawn.py"]
    assert not matters("jobs.py", " y = 2")  # a line of plot()
    assert not matters("a/c.py", "'A docstring.'  # and a comment")


def test_a_real_job_loads_no_module_that_its_hash_leaves_out(tmp_path):
    write_study(tmp_path)
    document = merged([parse_document(STUDY, str(tmp_path / "study.yaml"))])
    (job,) = make_plan(document, tmp_path / ".epiphase").studies["map"]["sis"].simulate.values()
    program = (
        "import json, sys, epiphase.jobs; assert epiphase.jobs.main(*sys.argv[1:]) == 0; "
        "own = [module for name, module in sys.modules.items() if name.startswith('epiphase.')]; "
        "print(json.dumps([module.__file__ for module in own]))"
    )
    printed = command(
        sys.executable, "-c", program, job.kind, job.task, job.output, folder=tmp_path
    )
    loaded = set(json.loads(printed.splitlines()[-1]))
    assert len(loaded) > 30
    assert loaded <= {str(PACKAGE / name) for name in job_code("simulate").files}


@pytest.mark.parametrize(
    ("library", "kinds"),
    [
        ("numpy", set(KINDS) - {"page"}),
        ("jinja2", {"page"}),
        ("sympy", {*CHUNK_KINDS, "aggregate"}),
        ("numba", set(CHUNK_KINDS)),
        ("casadi", {"control"}),
        ("matplotlib", {"plot", "compare"}),
        ("pydantic", set()),
        ("snakemake", set()),
    ],
)
def test_a_new_version_of_a_library_reruns_the_jobs_that_compute_with_it(
    library, kinds, monkeypatch
):
    before, real = {kind: job_code(kind).digest for kind in KINDS}, sources.library_version
    monkeypatch.setattr(sources, "library_version", lambda n: "99" if n == library else real(n))
    assert {kind for kind in KINDS if job_code.__wrapped__(kind).digest != before[kind]} == kinds
