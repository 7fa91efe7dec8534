"""What planning reads from files, with a field that no transposition or mirror leaves alone."""

import io
import struct
import tracemalloc
import zipfile

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.fft import ifftshift
from scipy.io import netcdf_file, savemat

import tgpe
from tgpe.catalog.bookkeeping.inputs import input_path, whole_input
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study

LINE = (np.arange(16) - 8) * 0.5
X, Y = np.meshgrid(LINE, LINE, indexing="ij")
PSI = np.exp(0.25j * np.pi * Y) * (1 + 0.2 * np.sin(0.25 * np.pi * X + 0.3))
V = (X - 1) ** 2 / 2 + Y**2 + Y / 4
COLUMNS = np.c_[X.ravel(), Y.ravel(), PSI.real.ravel(), PSI.imag.ravel()]


@pytest.fixture
def read(tmp_path):
    """The array that the runs would get. `point` and `notes` are the study's."""

    def read(source, key="initial_state", **parameters):
        given = {key: source, "interaction": 0, "atoms": 1} | parameters
        study = load_study({"experiment": "gas", "parameters": given}, Storage(tmp_path / "runs"))
        (read.point,), read.notes = study.points, " ".join(study.notes)
        return study.input_fields[getattr(read.point, key)]

    return read


def julia(path):
    pairs = np.empty(PSI.shape, [("re", float), ("im", float)])
    pairs["re"], pairs["im"] = PSI.T.real, PSI.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(psi=pairs, x=LINE, y=LINE)
    with path.open("r+b") as file:
        file.write(b"HDF5-based Julia Data Format, version 0.2.0\0")


def npz(**arrays):
    def write(path):
        with path.open("wb") as file:
            np.savez(file, **arrays)

    return write


def mat(compressed=False, **arrays):
    return lambda path: savemat(path, arrays, appendmat=False, do_compression=compressed)


def text(rows, **style):
    return lambda path: np.savetxt(path, rows, **style)


def groups(path):
    with h5py.File(path, "w") as file:
        file.update({"a/x": 3 * LINE, "a/y": 3 * LINE, "b/x": LINE, "b/y": LINE, "b/psi": PSI})


def spreadsheet(path):
    rows = (";".join(f"{x:.12f}".replace(".", ",") for x in row) + ";" for row in COLUMNS[:, ::-1])
    path.write_text("\r\n".join(["Run 3;;;;", "Im(ψ);Re(ψ);Y;X;", *rows]), encoding="utf-16")


def fortran(path):
    rows = (f" {x:9.4f} {y:9.4f} ({a:.12E},{b:.12E})".replace("E", "D") for x, y, a, b in COLUMNS)
    path.write_text("\n".join(rows))


SERIES, TIMES = np.array([3 * PSI, 2 * PSI, PSI]), np.arange(3.0)
POLAR = np.c_[COLUMNS[:, :2], abs(PSI.ravel()) ** 2, np.angle(PSI.ravel())]
WRITERS = {
    "julia": julia,
    "falling meshes": npz(psi=PSI[::-1].T, X=X[::-1].T, Y=Y[::-1].T),
    "meshes in FFT order": npz(psi=ifftshift(PSI), X=ifftshift(X), Y=ifftshift(Y)),
    "lines in FFT order": npz(psi=ifftshift(PSI), x=ifftshift(LINE), y=ifftshift(LINE)),
    "sparse meshes": npz(psi=PSI.T, x=LINE[None], y=LINE[:, None]),
    "series": npz(psi=SERIES, t=TIMES, x=LINE, y=LINE),
    "series with meshes": npz(psi=SERIES.T, times=TIMES, X=X.T, Y=Y.T),
    "series that stopped": npz(psi=[*SERIES, 0 * PSI, 0 * PSI], t=np.arange(5), x=LINE, y=LINE),
    "density and phase": npz(density=abs(PSI) ** 2, phase=np.angle(PSI), x=LINE, y=LINE),
    "struct": mat(data={"psi": PSI.T, "note": "a", "grid": {"x": LINE, "y": LINE}}),
    "MATLAB's series": mat(True, u=SERIES.T, t=TIMES, x=LINE, y=LINE),
    "groups": groups,
    "columns": text(COLUMNS),
    "shuffled columns": text(np.random.default_rng(0).permutation(COLUMNS), delimiter=","),
    "named columns": text(COLUMNS[:, [1, 0, 3, 2]], header="y x psi_imag psi_real"),
    "polar columns": text(POLAR, header="x [a.u.], y [a.u.], |psi|^2, phase (rad)", delimiter=","),
    "complex column": text(np.c_[X.ravel(), Y.ravel(), PSI.ravel()]),
    "spreadsheet": spreadsheet,
    "fortran": fortran,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_says_enough_is_read_rightly(read, tmp_path, name):
    WRITERS[name](path := tmp_path / "field")
    field = read(path)
    assert field == pytest.approx(PSI, abs=1e-9)
    assert (read.point.box_length, read.point.resolution) == (8, 16)


def test_the_advice_on_the_order_of_three_axes_works(read, tmp_path):
    cube = PSI[..., None] * np.exp(0.5j * np.pi * LINE)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(psi=cube.T, x=LINE, y=LINE, z=LINE)
    read(path)
    assert "From Julia or Fortran it would be axes=zyx" in read.notes
    assert read(f"{path}?axes=zyx") == pytest.approx(cube)


def with_labels(path):
    xr.DataArray(V, {"x": LINE, "y": LINE}).to_pandas().to_csv(path)


def with_column_numbers(path):
    xr.DataArray(V).to_pandas().to_csv(path, index=False)


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (text(V, delimiter=","), ""),
        (text(V.T, delimiter="\t", header="A trap"), "?axes=yx"),
        (text(V.T.ravel()), "?shape=16x16"),
        (text(np.c_[COLUMNS[:, :2], V.ravel()], delimiter=",", header="x,y,V", comments=""), ""),
        (text(np.c_[COLUMNS[:, :2] * 2 + 9, V.ravel()]), ""),
        (text(np.c_[COLUMNS, V.ravel()]), "?columns=x,y,_,_,V"),
        (with_labels, ""),
        (with_column_numbers, ""),
    ],
)
def test_a_potential_as_text(read, tmp_path, write, options):
    write(path := tmp_path / "v.csv")
    assert read(f"{path}{options}", "potential_file", box_length=8) == pytest.approx(V)


def test_fortrans_three_digit_exponents(read, tmp_path):
    (path := tmp_path / "v").write_text("0.15-100\n0.2D+01\n" * 4)
    assert read(path, "potential_file", box_length=8).tolist() == [0.15e-100, 2] * 4


def test_coordinates_with_few_digits_give_one_spacing(read, tmp_path):
    x, y = np.meshgrid((np.arange(16) - 8) / 3, (np.arange(8) - 4) / 3, indexing="ij")
    np.savetxt(path := tmp_path / "v", np.c_[x.ravel(), y.ravel(), V[:, :8].ravel()], "%.4f")
    assert read(path, "potential_file") == pytest.approx(V[:, :8])
    assert read.point.aspect_x == 2


def netcdf3(path, values, **attributes):
    with netcdf_file(path, "w") as file:
        for dim, count in zip("txy"[-values.ndim :], values.shape, strict=True):
            file.createDimension(dim, count)
        variable = file.createVariable("V", values.dtype, tuple(file.dimensions))
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)


def netcdf4(path, values, _FillValue=None, **attributes):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(zip("txy"[-values.ndim :], values.shape, strict=True))
        dims = tuple(file.dimensions)
        file.create_variable("V", dims, data=values, fillvalue=_FillValue).attrs.update(attributes)


@pytest.mark.parametrize("write", [netcdf3, netcdf4])
class TestNetcdf:
    @pytest.mark.parametrize(
        ("mark", "attributes"),
        [
            (-9999.0, {"_FillValue": -9999.0}),
            (-1.0, {"missing_value": -1.0}),
            (1e6, {"valid_range": [-1.0, 100.0]}),
            (9.969209968386869e36, {}),
        ],
    )
    def test_missing_values_are_no_data(self, read, tmp_path, write, mark, attributes):
        write(path := tmp_path / "v.nc", np.where(V > 9, mark, V), **attributes)
        with pytest.raises(tgpe.StudyError, match=f"{(V > 9).sum()} of its 256 are missing"):
            read(path, "potential_file", box_length=8)
        walled = read(f"{path}?missing=50", "potential_file", box_length=8)
        assert walled == pytest.approx(np.where(V > 9, 50, V))

    @pytest.mark.parametrize("packing", [{"add_offset": 7.0}, {"scale_factor": 0.5}])
    def test_packed_values_are_unpacked(self, read, tmp_path, write, packing):
        packed = (V - packing.get("add_offset", 0)) / packing.get("scale_factor", 1)
        write(path := tmp_path / "v.nc", packed, **packing)
        assert read(path, "potential_file", box_length=8) == pytest.approx(V)

    def test_the_last_whole_frame_is_the_default(self, read, tmp_path, write):
        frames = np.full((6, 16, 16), 9.969209968386869e36, "f4")
        frames[0], frames[1], frames[2, :5] = 2 * PSI.real, PSI.real, 1
        write(path := tmp_path / "a.nc", frames)
        assert read(path, box_length=8) == pytest.approx(PSI.real, abs=1e-6)
        with pytest.raises(tgpe.StudyError, match="256 of its 256 are missing"):
            read(f"{path}?frame=-1", box_length=8)


@pytest.mark.parametrize("table", [V, V[0]])
def test_a_masked_array_is_not_its_hidden_values(read, table):
    with pytest.raises(tgpe.StudyError, match=r"missing.*first save the array"):
        read(np.ma.masked_greater(table, 15), "potential_file", box_length=8)


@pytest.mark.parametrize("unit", ["a.u.", "au", "a_ho", "healing lengths", "arb. units"])
def test_coordinates_in_a_theorists_unit_are_plain_numbers(read, unit):
    lines = {axis: (axis, LINE, {"units": unit}) for axis in "xy"}
    field = xr.DataArray(PSI, lines, ("x", "y"), attrs={"units": "a.u."})
    assert read(field) == pytest.approx(PSI)
    assert read.point.box_length == 8
    with pytest.raises(tgpe.StudyError, match="the unit of its lengths"):
        read(field, atom="Rb87")


def edited(rows, change):
    def write(path):
        np.savetxt(path, rows, "%.6f")
        path.write_text("\n".join(change(path.read_text().splitlines())))

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (npz(psi=[PSI] * 16, t=np.arange(16), x=LINE, y=LINE), r"whether an axis is time.*=txy"),
        (npz(psi=SERIES, x=LINE, y=LINE), "whether an axis is time"),
        (npz(psi=PSI, X=X + Y, Y=Y), "just one axis"),
        (npz(psi=PSI, dx=0.0, dy=0.5), "along x are missing, equal"),
        (npz(density=abs(PSI), x=LINE, y=LINE), "a density and a phase"),
        (mat(runs=np.array([(PSI,), (PSI,)], [("psi", object)])), r"variable=runs\(1\)/psi"),
        (text(COLUMNS[:-3]), "Are rows missing"),
        (text(COLUMNS[:-3], header="x y re im"), "16², but it has 253 rows"),
        (text(COLUMNS[[0, *range(255)]]), "Line 2 repeats a point"),
        (text(COLUMNS, header="kx ky re im"), "wavenumber"),
        (text(np.c_[COLUMNS, V.ravel()]), "what its 5 columns are"),
        (text(COLUMNS[:, :3], header="x y re"), "a real and an imaginary part"),
        (text(COLUMNS[:, :3], header="x y re im"), "names 4 columns, but it has 3"),
        (text(POLAR), "what its 4 columns are"),
        (edited(V, lambda lines: ["#DIV/0!" + " 1" * 15, *lines[1:]]), "line 1, '#DIV/0!' is no"),
        (edited(V, lambda lines: [*lines, "(2.5)" + " 1" * 15]), "line 17, .* is no number"),
        (edited(V, lambda lines: [*lines[:8], "", *lines[8:]]), "2 matrices"),
        (edited(COLUMNS, lambda lines: [*lines, "1 2 3"]), "Line 257 has 3 cells"),
        (edited(COLUMNS, lambda lines: [*lines, "1 2 3 ****"]), r"line 257, '\*+' is no number"),
        (edited(COLUMNS, lambda lines: [*lines, "1 2 3 1,234.5"]), "thousands mark"),
    ],
)
def test_a_file_that_does_not_say_enough_is_refused(read, tmp_path, write, message):
    write(path := tmp_path / "field")
    with pytest.raises(tgpe.StudyError, match=message):
        read(path)


def huge_npy():
    header = {"descr": "<c16", "fortran_order": False, "shape": (1000,) * 3}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue() + bytes(100)


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("psi.npy", huge_npy())


def huge_hdf5(name, dtype=complex, **others):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset(name, (16, 10**5, 10**5), dtype, chunks=True)
            file.update(others)

    return write


def patched(write, layout, old, new):
    def patch(path):
        write(path)
        old_bytes, new_bytes = struct.pack(layout, *old), struct.pack(layout, *new)
        path.write_bytes(path.read_bytes().replace(old_bytes, new_bytes))

    return patch


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (lambda path: path.write_bytes(huge_npy()), "", "declares the shape"),
        (huge_npz, "", "declares the shape"),
        (huge_hdf5("psi"), "", "beyond the limit"),
        (huge_hdf5("psi", [("re", "f8"), ("im", "f8")]), "", "beyond the limit"),
        (huge_hdf5("x", float, psi=PSI), "?axes=xy", "beyond the limit"),
        (patched(lambda path: netcdf3(path, V), ">i", [16], [10**5]), "", "damaged"),
        (
            patched(mat(a={"b": np.zeros((3, 5), object)}), "<ii", [3, 5], [10**5] * 2),
            "",
            "declares",
        ),
        (patched(mat(psi=V), "<ii", [9, V.nbytes], [77, V.nbytes]), "", "lacks its numbers"),
        (lambda path: path.write_bytes(bytes(64)), "?shape=9999x9999x9999", "do not fill"),
        (text(V), "?shape=9999x9999x9999", "do not fill"),
        (text(np.arange(3000.0).reshape(-1, 4), header="x y z psi"), "", "but it has 750 rows"),
        (npz(psi=PSI, dx=1e-12, dy=1), "", "spacings, 1e-12 and 1, need a grid"),
        (npz(psi=PSI, dx=1e-300, dy=1e-300), "", "not between"),
    ],
)
def test_a_declared_size_is_refused_before_it_is_allocated(read, tmp_path, write, options, message):
    write(path := tmp_path / "field")
    tracemalloc.start()
    try:
        with pytest.raises(tgpe.StudyError, match=message):
            read(f"{path}{options}")
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


def test_a_field_beyond_this_machines_memory_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**9)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("psi", (512,) * 3, complex, chunks=True)
    with pytest.raises(tgpe.StudyError, match=r"512³, which takes about 6\.4 GB"):
        read(path)


def test_other_arrays_of_a_file_may_be_huge(read, tmp_path):
    huge_hdf5("history", [("re", "f8"), ("im", "f8")], psi=PSI, x=LINE, y=LINE)(tmp_path / "a.h5")
    assert read(tmp_path / "a.h5") == pytest.approx(PSI)


def test_a_catalogs_copy_that_declares_a_huge_shape_is_damaged(tmp_path):
    (storage := Storage(tmp_path)).write(path := input_path("0" * 32), huge_npy())
    assert whole_input(storage, path) is None
