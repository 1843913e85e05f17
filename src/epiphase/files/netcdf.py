"""Short cuts for netCDF files of many small variables, which give what xarray would.

xarray and h5netcdf ask HDF5 a dozen questions about each variable, and a dataset has a hundred
variables. That takes far longer than the numbers do. A netCDF file is an HDF5 file in which each
dimension is a *scale*, so h5py can read and write plain variables directly.
"""

import re
from io import BytesIO
from typing import IO, Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties"}
_BOOKKEEPING |= {"_Netcdf4Dimid", "_Netcdf4Coordinates", "_FillValue"}  # ours is always NaN
_PLAIN_NAME = re.compile(r"[\w.+-]+")
_ONLY_A_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def write(dataset: xr.Dataset, stream: BytesIO) -> None:
    """xarray writes the coordinates and the attributes, and everything if a variable is unusual."""
    if not _is_plain(dataset):
        dataset.to_netcdf(stream, engine="h5netcdf")
        return
    xr.Dataset(coords=dataset.coords, attrs=dataset.attrs).to_netcdf(stream, engine="h5netcdf")
    with h5netcdf.File(stream, "a") as file:
        for name in dataset.sizes:
            if name not in dataset.coords:
                file.dimensions[name] = dataset.sizes[name]
    with h5py.File(stream, "r+") as file:
        scales = {name: file[name] for name in dataset.sizes}
        for name in dataset.data_vars:
            variable = dataset.variables[name]
            _add(file, str(name), variable, [scales[dimension] for dimension in variable.dims])


def _is_plain(dataset: xr.Dataset) -> bool:
    return (
        all(dataset.sizes.values())
        and all(name in dataset.sizes for name in dataset.coords)
        and all(
            _PLAIN_NAME.fullmatch(str(name))
            and variable.dtype.kind in "fiubU"
            and not variable.encoding
            and all(type(value) is str and value for value in variable.attrs.values())
            for name, variable in dataset.variables.items()
            if name not in dataset.coords
        )
    )


def _add(file: h5py.File, name: str, variable: xr.Variable, scales: list[h5py.Dataset]) -> None:
    data, fill, attributes = variable.values, None, dict(variable.attrs)
    if data.dtype.kind == "f":
        fill, attributes["_FillValue"] = np.nan, np.array([np.nan], data.dtype)
    elif data.dtype.kind == "b":
        data, attributes["dtype"] = data.astype(np.int8), "bool"
    elif data.dtype.kind == "U":
        data = data.astype(h5py.string_dtype())
    item = file.create_dataset(name, data=data, fillvalue=fill, track_order=True)
    for axis, scale in enumerate(scales):
        item.dims[axis].attach_scale(scale)
    if scales:
        numbers = [scale.attrs["_Netcdf4Dimid"] for scale in scales]
        item.attrs["_Netcdf4Coordinates"] = np.array(numbers, np.int32)
    item.attrs.update(attributes)


def read_whole(stream: IO[bytes]) -> xr.Dataset:
    """Of a file that `write` has written."""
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
