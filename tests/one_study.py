"""A study of one model, resolved as a run would resolve it."""

from epiphase.files.document import read_document
from epiphase.files.schema import validate
from epiphase.study.resolve import Resolver
from epiphase.study.schema import StudyFile


def experiment_of(folder, model, keys):
    """`model` is the text of a model file, and `keys` are the study's, in YAML on one line."""
    (folder / "model.yaml").write_text(model)
    (folder / "study.yaml").write_text(f"studies: {{map: {{models: model.yaml, {keys}}}}}")
    document = read_document(folder / "study.yaml")
    study = validate(StudyFile, document).studies["map"]
    return next(Resolver(document).experiments("map", study))
