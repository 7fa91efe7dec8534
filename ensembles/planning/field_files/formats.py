"""The arrays in a file, with whatever it says of their axes."""

import codecs
import contextlib
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.npy_headers import declared_array
from tgpe.common.wording import grid_text, one_line
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.matlab import matlab_arrays
from tgpe.ensembles.planning.field_files.options import Options
from tgpe.ensembles.planning.field_files.stored import (
    ATTRIBUTES,
    VALID_RANGE,
    Contents,
    Index,
    Stored,
    require_room,
)
from tgpe.ensembles.planning.field_files.text_layouts import text_contents

_RAW_ADVICE = 'Raw numbers need their layout, as in "re.dat+im.dat?shape=64x64x64&dtype=float32".'
_HEADERS = {
    b"MATLAB": "MATLAB",
    b"HDF5-based Julia Data Format": "Julia",
    b"Julia data file (HDF5)": "Julia",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")


@contextlib.contextmanager
def opened(paths: Sequence[Path], options: Options, *, is_real: bool) -> Iterator[Contents]:
    """Any fault while it is open is taken for the file's."""
    try:
        with contextlib.ExitStack() as stack:
            yield _contents(paths, options, is_real, stack)
    except StudyError:
        raise
    except MemoryError:
        raise StudyError(
            "It declares more than fits into the free memory. Is it damaged?"
        ) from None
    except Exception as error:  # each library raises its own kinds for a damaged file
        raise StudyError(
            f"It is damaged, or holds no array of numbers ({one_line(error)[:100]}). Write it with "
            "numpy.save(path, psi)."
        ) from None


def _contents(
    paths: Sequence[Path], options: Options, is_real: bool, stack: contextlib.ExitStack
) -> Contents:
    import h5py

    with (path := paths[0]).open("rb") as file:
        head = file.read(4096)
    language = next((name for start, name in _HEADERS.items() if head.startswith(start)), "")
    if _is_text(head) and not (language or options.dtype):
        return text_contents(paths, options, is_real=is_real)
    if len(paths) > 1 or options.shape or options.dtype:
        return _raw(paths, options)
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            declared_array(file, path.stat().st_size)
        return Contents({"psi": Stored(np.load(path, mmap_mode="r", allow_pickle=False))})
    if head.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return Contents({x.removesuffix(".npy"): Stored(_Zipped(archive, x)) for x in names})
    if h5py.is_hdf5(path):
        return Contents(dict(_hdf5(stack.enter_context(h5py.File(path)), language)), language)
    if head.startswith(b"CDF"):
        import xarray as xr

        dataset = stack.enter_context(xr.open_dataset(path, engine="scipy", decode_cf=False))
        return labelled(dataset.variables)
    if language == "MATLAB":
        return Contents(matlab_arrays(path), language)
    raise StudyError(
        "It is no NumPy, HDF5, netCDF, MATLAB or text file. Write it with numpy.save(path, psi). "
        + _RAW_ADVICE
    )


def _is_text(head: bytes) -> bool:
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = head.decode("utf-16" if is_wide else "latin-1", errors="replace")
    return not _CONTROL_CHARACTER.search(text)


class _Zipped:
    """An array of an .npz, which can be read only whole."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        with archive.open(name) as file:
            self.shape, self.dtype = declared_array(file, archive.getinfo(name).file_size)

    @cached_property
    def _values(self) -> NDArray:
        require_room(self.shape)
        with self._archive.open(self._name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def __getitem__(self, index: Index) -> NDArray:
        return self._values[index]


def labelled(variables: Mapping[Any, Any]) -> Contents:
    """The contents of xarray's variables."""
    arrays = {}
    for name, variable in variables.items():
        # A valid range is that of the packed numbers, and xarray may have unpacked them.
        outdated = VALID_RANGE if variable.encoding.keys() & {"scale_factor", "add_offset"} else ()
        attributes = {key: x for key, x in variable.attrs.items() if key not in outdated}
        arrays[str(name)] = Stored(variable, tuple(map(str, variable.dims)), attributes)
    return Contents(arrays)


def _hdf5(file: Any, language: str) -> Iterator[tuple[str, Stored]]:
    import h5py

    paths: list[str] = []
    file.visit(paths.append)
    for path in paths:
        dataset = file[path]
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None or path[0] == "#":
            continue
        remarks = str([dataset.attrs.get(key) for key in ("NAME", "MATLAB_class")])
        if "not a netCDF variable" in remarks or "'char'" in remarks:
            continue
        dims = [dim[0].name[1:] if len(dim) else dim.label for dim in dataset.dims]
        attributes = {key: _plain(dataset.attrs[key]) for key in ATTRIBUTES if key in dataset.attrs}
        yield (
            path,
            Stored(dataset, tuple(dims) if all(dims) else (), attributes, language == "MATLAB"),
        )


def _plain(attribute: Any) -> Any:
    """netCDF keeps a number as a list of one, and text as bytes."""
    value = np.ravel(attribute)[0] if np.size(attribute) == 1 else attribute
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _raw(paths: Sequence[Path], options: Options) -> Contents:
    """A cube's side follows from the size, as no cube has twice the points of another."""
    size = paths[0].stat().st_size
    if len(paths) > 2 or any(path.stat().st_size != size for path in paths):
        raise StudyError(
            f"The real and imaginary parts must be two files of one size. {_RAW_ADVICE}"
        )
    kinds = ("float32", "float64") if len(paths) == 2 else ("complex64", "complex128")
    for dtype in map(np.dtype, [options.dtype] if options.dtype else kinds):
        shape = options.shape or (round((size / dtype.itemsize) ** (1 / 3)),) * 3
        if math.prod(shape) * dtype.itemsize == size:
            break
    else:
        raise StudyError(
            f"Its {size:,} bytes do not fill a grid of {grid_text(shape)}. {_RAW_ADVICE}"
        )
    names = ("psi_re", "psi_im") if len(paths) == 2 else ("psi",)
    arrays = {
        name: Stored(np.memmap(path, dtype, "r", shape=shape, order=options.order))
        for name, path in zip(names, paths, strict=True)
    }
    return Contents(arrays, notes=[f"Read as {grid_text(shape)} of {dtype}, {options.order_text}."])
