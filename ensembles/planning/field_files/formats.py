"""The arrays in a file, with whatever it says of their axes."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tgpe.common.wording import grid_text, one_line
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.options import Options

_RAW_ADVICE = 'Raw numbers need their layout, as in "re.dat+im.dat?shape=64x64x64&dtype=float32".'


class Stored(NamedTuple):
    """`values` may be unread until it is indexed. `dims` are paths of the axes' own arrays."""

    values: Any
    dims: tuple[str, ...] = ()
    units: str = ""


class Contents(NamedTuple):
    arrays: Mapping[str, Stored]
    is_matlab: bool = False
    notes: Sequence[str] = ()


@contextlib.contextmanager
def opened(paths: Sequence[Path], options: Options) -> Iterator[Contents]:
    """Any fault while it is open is taken for the file's."""
    try:
        with contextlib.ExitStack() as stack:
            yield _contents(paths, options, stack)
    except (StudyError, MemoryError):
        raise
    except Exception as error:  # each library raises its own kinds for a damaged file
        raise StudyError(
            f"It is damaged, or holds no array of numbers ({one_line(error)[:100]}). Write it with "
            "numpy.save(path, psi)."
        ) from None


def _contents(paths: Sequence[Path], options: Options, stack: contextlib.ExitStack) -> Contents:
    import h5py

    with (path := paths[0]).open("rb") as file:
        head = file.read(6)
    if len(paths) > 1 or options.shape or options.dtype:
        return _raw(paths, options)
    if head.startswith((b"\x93NUMPY", b"PK")):
        loaded = np.load(path, allow_pickle=False)
        named = {"psi": loaded} if isinstance(loaded, np.ndarray) else stack.enter_context(loaded)
        return Contents({name: Stored(values) for name, values in named.items()})
    if h5py.is_hdf5(path):
        is_matlab = head == b"MATLAB"
        return Contents(dict(_hdf5(stack.enter_context(h5py.File(path)), is_matlab)), is_matlab)
    if head.startswith(b"CDF"):
        import xarray as xr

        return labelled(xr.load_dataset(path, engine="scipy", decode_times=False).variables)
    if head == b"MATLAB":
        from scipy.io import loadmat

        named = loadmat(path)
        return Contents({k: Stored(x) for k, x in named.items() if k[0] != "_"}, is_matlab=True)
    raise StudyError(
        "It is no NumPy, HDF5, netCDF or MATLAB file. Write it with numpy.save(path, psi). "
        + _RAW_ADVICE
    )


def labelled(variables: Mapping[Any, Any]) -> Contents:
    """Of xarray's."""
    return Contents(
        {
            str(name): Stored(x.to_numpy(), tuple(map(str, x.dims)), str(x.attrs.get("units", "")))
            for name, x in variables.items()
        }
    )


def _hdf5(file: Any, is_matlab: bool) -> Iterator[tuple[str, Stored]]:
    paths: list[str] = []
    file.visit(paths.append)
    for path in (
        path for path in paths if hasattr(file[path], "dtype") and hasattr(file[path], "dims")
    ):
        values, attributes = file[path], file[path].attrs
        if b"not a netCDF variable" in np.bytes_(attributes.get("NAME", b"")):
            continue
        dims = (
            [dim[0].name[1:] if len(dim) else dim.label for dim in values.dims]
            if values.shape
            else []
        )
        units = np.asarray(attributes.get("units", "")).ravel()[0]
        if len(parts := list(values.dtype.names or ())) == 2:
            values = values[parts[0]] + 1j * values[parts[1]]
        if "scale_factor" in attributes:
            values = values[()] * attributes["scale_factor"] + attributes.get("add_offset", 0)
        values = np.transpose(values) if is_matlab else values  # it writes columns first
        text = units.decode() if isinstance(units, bytes) else str(units)
        yield path, Stored(values, tuple(dims) * all(dims), text)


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
    parts = [np.fromfile(path, dtype).reshape(shape, order=options.order) for path in paths]
    fastest = "first" if options.order == "F" else "last"
    note = f"Read as {grid_text(shape)} of {dtype}, in which the {fastest} axis changes fastest"
    values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    return Contents({"psi": Stored(values)}, notes=[f"{note} (order={options.order})."])
