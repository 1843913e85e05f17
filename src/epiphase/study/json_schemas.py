"""JSON schemas of model and study files, for editors. `make schemas` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from epiphase.files.atomic import write_text
from epiphase.model.schema import ModelFile
from epiphase.study.schema import StudyFile


def json_schemas() -> dict[str, dict[str, Any]]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    free: dict[str, Any] = {"patternProperties": {"^x-": {}}}
    return {
        "model.schema.json": dialect | ModelFile.model_json_schema(),
        "study.schema.json": dialect | StudyFile.model_json_schema() | free,
    }


if __name__ == "__main__":
    for name, schema in json_schemas().items():
        write_text(
            Path(sys.argv[1]) / name, json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        )
