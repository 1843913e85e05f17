"""The studies that Snakemake was given, read again with line numbers and without its guesses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epiphase.errors import InputError
from epiphase.files.document import Document, Place, read_document

STUDY_FILE = "study_file"  # a config key that names a file which Snakemake itself never reads


def gather(
    config: Mapping[str, Any], files: Sequence[Path], options: Mapping[str, Any], default: Path
) -> Document:
    """`config` is what Snakemake made of `files` and of --config `options`, or a module's own."""
    layers = [Document(_as_text(config), "config")]
    if config == _as_snakemake_reads(files, options):
        layers = [*map(read_document, files), Document(_as_text(options), "--config")]
    if STUDY_FILE in config:
        layers.insert(0, read_document(Path(str(config[STUDY_FILE]))))
    elif "studies" not in config and default.is_file():
        layers.insert(0, read_document(default))
    return merged(layers)


def merged(layers: Sequence[Document]) -> Document:
    """Later layers replace values of earlier ones."""
    data: dict[str, Any] = {}
    sources: dict[Place, tuple[str, int | None]] = {}

    def lay(under: dict[str, Any], over: Mapping[str, Any], layer: Document, place: Place) -> None:
        for key, value in over.items():
            here = (*place, key)
            if isinstance(value, dict) and isinstance(under.get(key), dict):
                lay(under[key], value, layer, here)
                continue
            for stale in [p for p in sources if p[: len(here)] == here] if key in under else ():
                del sources[stale]
            sources.update({p: s for p, s in layer.sources.items() if p[: len(here)] == here})
            under[key], sources[here] = value, layer.source(*here)

    for layer in layers:
        if not isinstance(layer.data, dict):
            raise InputError(
                "must be a mapping that has `studies`. See `epiphase init`.", layer.origin
            )
        lay(data, layer.data, layer, ())
    data = {
        key: value for key, value in data.items() if key != STUDY_FILE and not key.startswith("x-")
    }
    sources = {place: source for place, source in sources.items() if place[0] in data}
    return Document(data, layers[0].origin, sources, [n for layer in layers for n in layer.notes])


def _as_snakemake_reads(files: Sequence[Path], options: Mapping[str, Any]) -> dict[str, Any]:
    from snakemake.common.configfile import load_configfile
    from snakemake.utils import update_config

    config: dict[str, Any] = {}
    for layer in (*(load_configfile(str(file)) for file in files if file.is_file()), options):
        update_config(config, layer)
    return config


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return None if value is None else str(value)
