"""What several test files share: independent reference values, and models from plain data."""

import json
from pathlib import Path

from epiphase.files.document import Document
from epiphase.model.build import build_model

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "config" / "examples"
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())


def make_model(**sections):
    """A model from the keys of a model file."""
    return build_model(Document({"name": "test", **sections}, "test.yaml"))
