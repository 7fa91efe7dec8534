"""What netCDF can hold of a dataset."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tgpe.catalog.run_store.extras import escaped_names
from tgpe.catalog.run_store.rows import encodable


class RunDataset(xr.Dataset):
    """A run's row has empty cells and truth values, which netCDF refuses as attributes."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        return for_netcdf(self).to_netcdf(*arguments, **options)


def for_netcdf(data: xr.Dataset) -> xr.Dataset:
    """It has no complex numbers, and no text with gaps."""
    data = xr.Dataset(data.data_vars, data.coords, _attributes(data.attrs)).copy()
    data = data.rename(escaped_names(data.variables))
    for name, variable in list(data.variables.items()):
        variable.attrs = _attributes(variable.attrs)
        if variable.dtype.kind == "c":
            parts = {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
            data = data.drop_vars([name]).assign(parts)
        elif variable.dtype.kind == "O":
            cells = variable.to_numpy()
            is_text = any(isinstance(cell, str) for cell in cells.flat)
            as_text = np.vectorize(lambda cell: "" if pd.isna(cell) else str(cell), [object])
            values = as_text(cells) if is_text else cells.astype(float)
            data[name] = (variable.dims, values, variable.attrs)
    return data


def _attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    names = escaped_names(map(str, filter(None, attributes)))
    given = {str(name): x for name, x in attributes.items() if name and x is not None}
    return {names.get(name, name): _attribute(value) for name, value in given.items()}


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str):
        return encodable(value).replace("\0", "")
    if isinstance(value, list | tuple) and value and all(type(x) in (int, float) for x in value):
        return np.array(value)
    is_number = isinstance(value, int | float | np.number | np.ndarray)
    return value if is_number else json.dumps(value, default=str)
