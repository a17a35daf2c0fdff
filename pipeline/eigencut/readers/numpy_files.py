"""The arrays in files of NumPy and SciPy. Nothing is unpickled."""

import math
import zipfile
from typing import IO, Any, NamedTuple

import numpy as np

from eigencut.readers.files import InputFile

ONLY = "matrix"  # the name of the array in a file that gives it none


class Header(NamedTuple):
    shape: tuple[int, ...]
    entries: int
    dtype: np.dtype
    order: str  # C for rows or F for columns, or else "sparse"


def read_header(stream: IO[bytes], file: InputFile) -> Header:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(stream)
    # Compression gains about a thousandfold at most.
    if math.prod(shape) * dtype.itemsize > 2000 * file.size:
        raise ValueError(f"it is too short for an array of shape {shape}")
    return Header(shape, math.prod(shape), dtype, "F" if is_fortran else "C")


def list_arrays(stream: IO[bytes], file: InputFile, kind: str) -> dict[str, Header]:
    """Dense arrays, SciPy's sparse layout, and CSR arrays under a prefix such as adj_."""
    if kind == "npy":
        return {ONLY: read_header(stream, file)}
    with zipfile.ZipFile(stream) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name: read_header(archive.open(f"{name}.npy"), file) for name in names}
        found = {name: array for name, array in arrays.items() if len(array.shape) == 2}
        for prefix in [name.removesuffix("shape") for name in arrays if name.endswith("shape")]:
            is_sparse = f"{prefix}indptr" in arrays or (not prefix and "format" in arrays)
            if is_sparse and (data := arrays.get(f"{prefix}data")):
                shape = np.load(archive.open(f"{prefix}shape.npy"), allow_pickle=False)
                header = data._replace(shape=tuple(map(int, shape)), order="sparse")
                if not prefix:
                    return {ONLY: header}
                found[prefix[:-1]] = header
    return found


def checked(matrix: Any) -> Any:
    """SciPy trusts the indices in a file, and would follow bad ones out of its arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def load_array(stream: IO[bytes], kind: str, name: str) -> Any:
    if kind == "npy":
        return np.load(stream, allow_pickle=False)
    import scipy.sparse

    with np.load(stream, allow_pickle=False) as archive:
        if name in archive:
            return archive[name]
        if name != ONLY or "format" not in archive:
            prefix = next(p for p in (f"{name}_", f"{name}.", "") if f"{p}indptr" in archive)
            arrays = tuple(archive[prefix + part] for part in ("data", "indices", "indptr"))
            return checked(scipy.sparse.csr_array(arrays, tuple(archive[prefix + "shape"])))
    stream.seek(0)
    return checked(scipy.sparse.load_npz(stream))
