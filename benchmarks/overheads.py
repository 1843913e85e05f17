"""The wall time of whole runs on two cores, against that of the first release.

    python -m benchmarks.overheads [init] [defaults]

A run is `epiphase run` in an empty folder. Today's includes results/report.html; the release is not
charged for its own report. *Cold* starts with no compiled code, and *warm* with that of a cold run.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import table, timed

ROOT = Path(__file__).parent.parent
RELEASE = "63c35d9"
TARGET = 0.5
_TEMPLATES = "src/epiphase/api/templates"
_FIXED_PATHS, _PRECISION = "paths: 500\n    horizon: 200", "precision: 0.04\n    horizon: 200"


@dataclass(frozen=True)
class Version:
    """A source tree. Both run on this environment's libraries."""

    root: Path

    def python(self, *words: str, folder: Path, cache: Path) -> str:
        own = {"PYTHONPATH": str(self.root / "src"), "EPIPHASE_CACHE": str(cache)}
        done = subprocess.run(
            [sys.executable, *words],
            cwd=folder,
            env=os.environ | own,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-3000:]
        return done.stdout

    def install(self, scratch: Path) -> None:
        """As `make install` leaves it, and with matplotlib's list of fonts made."""
        self.python("-m", "compileall", "-q", str(self.root / "src"), folder=scratch, cache=scratch)
        program = "import epiphase, matplotlib.font_manager; print(epiphase.__file__)"
        assert str(self.root) in self.python("-c", program, folder=scratch, cache=scratch)

    def run(self, study: Path, folder: Path, cache: Path) -> float:
        program = "from epiphase.cli import main; main()"
        words = ("-c", program, "run", str(study), "--cores", "2")
        return timed(lambda: self.python(*words, folder=folder, cache=cache))[0]

    def cold_and_warm(self, study: Path, scratch: Path, repeats: int) -> tuple[float, float]:
        """Seconds. Of the warm runs, the quickest counts."""
        cache, *folders = (Path(tempfile.mkdtemp(dir=scratch)) for _ in range(2 + repeats))
        cold, *warm = (self.run(study, folder, cache) for folder in folders)
        assert self.root != ROOT or (folders[-1] / "results/report.html").is_file()
        return cold, min(warm)


def unpack_release(folder: Path) -> Version:
    try:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True).stdout
    except OSError:
        archive = b""
    if not archive:
        print(
            f"Not measured: commit {RELEASE} is not at hand. This benchmark needs git, and a clone "
            "with its history (`git fetch --unshallow`)."
        )
        sys.exit()
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Version(folder)


def with_precision(config: Path) -> Path:
    """The five noise maps ask for a half-width, as today's do. 500 paths give 0.044 at worst."""
    text = config.read_text()
    assert text.count(_FIXED_PATHS) == 1
    changed = config.with_name("precision.yaml")
    changed.write_text(text.replace(_FIXED_PATHS, _PRECISION))
    return changed


def compare(
    release: Version, study: Path, todays: dict[str, Path], scratch: Path, repeats: int
) -> None:
    """The release runs `study`, and today's code each of `todays`."""
    before, rows = release.cold_and_warm(study, scratch, repeats), []
    for name, file in todays.items():
        now = Version(ROOT).cold_and_warm(file, scratch, repeats)
        for cache, old, new in zip(("cold", "warm"), before, now, strict=True):
            rows.append([name, cache, old, new, new / old, "yes" if new <= TARGET * old else "no"])
    table(["Study", "Cache", f"{RELEASE}, s", "Today, s", "Ratio", f"At most {TARGET}"], rows)


def main(parts: list[str]) -> None:
    if set(parts) - {"init", "defaults"}:
        sys.exit("Choose from init and defaults.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = unpack_release(scratch / "release")
        for version in (release, Version(ROOT)):
            version.install(scratch)
        if "init" in parts:
            old, new = (root / _TEMPLATES / "study.yaml" for root in (release.root, ROOT))
            studies = {"the release's `init`, unchanged": old, "today's `init` (`precision`)": new}
            compare(release, old, studies, scratch, repeats=3)
        if "defaults" in parts:
            config = release.root / "config" / "config.yaml"
            studies = {
                "the release's defaults, unchanged": config,
                "the same with `precision` in the noise maps": with_precision(config),
            }
            compare(release, config, studies, scratch, repeats=1)


if __name__ == "__main__":
    main(sys.argv[1:] or ["init", "defaults"])
