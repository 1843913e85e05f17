"""Reading one of our own small datasets whole, several times as fast as xarray opens it.

xarray asks HDF5 about each variable's compression, chunks and type, which takes longer than reading
all the numbers. A netCDF file is an HDF5 file in which each dimension is a *scale*.
"""

from typing import IO, Any

import h5py
import numpy as np
import xarray as xr

_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties"}
_BOOKKEEPING |= {"_Netcdf4Dimid", "_Netcdf4Coordinates", "_FillValue"}  # ours is always NaN
_ONLY_A_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def read_whole(stream: IO[bytes]) -> xr.Dataset:
    with h5py.File(stream) as file:
        items = dict(file.items())
        scales = {name: item for name, item in items.items() if item.is_scale}
        dimensions = {item.attrs["_Netcdf4Dimid"]: name for name, item in scales.items()}
        variables = {}
        for name, item in items.items():
            if name not in scales:
                numbers = item.attrs["_Netcdf4Coordinates"] if item.ndim else ()
                variables[name] = _variable(item, [dimensions[number] for number in numbers])
            elif not item.attrs["NAME"].startswith(_ONLY_A_DIMENSION):
                variables[name] = _variable(item, [name])
        return xr.decode_cf(xr.Dataset(variables, attrs=_attributes(file))).load()


def _variable(item: h5py.Dataset, dimensions: list[str]) -> xr.Variable:
    is_text = h5py.check_string_dtype(item.dtype)
    data = np.array(item.asstr()[()], str) if is_text else item[()]
    return xr.Variable(dimensions, data, _attributes(item))


def _attributes(item: h5py.HLObject) -> dict[str, Any]:
    return {name: _plain(item.attrs[name]) for name in item.attrs if name not in _BOOKKEEPING}


def _plain(value: Any) -> Any:
    """netCDF has no single numbers in attributes, only lists of one."""
    if isinstance(value, h5py.Empty):
        return "" if value.dtype.kind == "S" else np.array([], value.dtype)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    return value.decode() if isinstance(value, bytes) else value
