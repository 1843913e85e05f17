"""Named arrays in one checksummed file: chunks of results, and tables of cells."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.errors import InputError
from epiphase.files.atomic import write_bytes
from epiphase.files.versions import running_versions


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """The versions of the running software go with them, as the archive's comment."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = json.dumps(running_versions()).encode()
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                plain = array.astype(str) if array.dtype == object else array
                np.lib.format.write_array(member, plain, allow_pickle=False)
    write_bytes(path, buffer.getbuffer())


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Text comes as objects."""
    with _opened(path) as archive:
        arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
            for name in archive.namelist()
        }
    return {
        name: _shared(array) if array.dtype.kind == "U" else array for name, array in arrays.items()
    }


def read_versions(path: Path) -> dict[str, str]:
    """The versions of the software that wrote the file."""
    with _opened(path) as archive:
        return json.loads(archive.comment)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """A damaged file is removed, so that the next run makes it again."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot be read ({error.strerror}). Run again.", str(path)) from None
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        path.unlink(missing_ok=True)
        cause = "was truncated or damaged, and has been removed. Run the same command to remake it."
        raise InputError(cause, str(path)) from None


def _shared(texts: NDArray[np.str_]) -> NDArray[np.object_]:
    """A million cells hold few different texts."""
    kinds, index = np.unique(texts, return_inverse=True)
    return kinds.astype(object)[index.ravel()].reshape(texts.shape)
