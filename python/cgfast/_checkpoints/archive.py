"""A checksummed .npz file that is written atomically and read without trust.

Nothing is unpickled or decompressed, and no array is allocated that the file does not hold.
"""

import contextlib
import hashlib
import math
import os
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, TypeVar

import numpy as np
from numpy.lib import format as npy

from cgfast._types import Array

CHECKSUM = "checksum"
_CHUNK = 1 << 22  # bytes
T = TypeVar("T")


def _describe(name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    return f"{name} {dtype.str} {list(shape)}\n".encode()


def _combine(digests: Mapping[str, bytes]) -> str:
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()


def _write_member(archive: zipfile.ZipFile, name: str, value: object) -> bytes:
    """A list is the rows of one array, which then need not be gathered in memory."""
    rows: Sequence[Array] = value if isinstance(value, list) else [np.asarray(value)]
    dtype, shape = rows[0].dtype, (len(rows),) * isinstance(value, list) + rows[0].shape
    digest = hashlib.sha256(_describe(name, dtype, shape))
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(member, header)
        for row in rows:
            data = row.reshape(-1).view(np.uint8).data
            digest.update(data)
            member.write(data)
    return digest.digest()


def write(file: IO[bytes], fields: Mapping[str, object]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        digests = {name: _write_member(archive, name, value) for name, value in fields.items()}
        _write_member(archive, CHECKSUM, _combine(digests))


def rename(source: str, target: str) -> None:
    """Until its folder is synced, a power cut can undo a rename."""
    os.replace(source, target)
    with contextlib.suppress(OSError):  # Windows and some file systems cannot sync a folder
        folder = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    path = os.path.realpath(path)
    temporary = f"{path}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        rename(temporary, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(temporary)


def plausible(name: str, value: object, kind: type[T]) -> T:
    if type(value) is not kind or (isinstance(value, int) and not -1 <= value < 2**62):
        raise ValueError(f"its field {name!r} has a value that it cannot have")
    return value


class Reader:
    """Any fault of the file is an exception, of whatever type the zip and npy readers choose."""

    def __init__(self, file: IO[bytes]) -> None:
        self.size = file.seek(0, os.SEEK_END)
        self._archive = zipfile.ZipFile(file)
        self._digests: dict[str, bytes] = {}
        members = self._archive.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it is compressed, which a checkpoint never is")
        if sum(max(m.file_size, m.compress_size) for m in members) > self.size:
            raise ValueError("it claims more data than it holds")
        self.names = [member.filename.removesuffix(".npy") for member in members]

    @contextlib.contextmanager
    def _open(self, name: str) -> Iterator[tuple[IO[bytes], np.dtype[Any], tuple[int, ...]]]:
        if name not in self.names:
            raise ValueError(f"it has no field {name!r}")
        info = self._archive.getinfo(f"{name}.npy")
        with self._archive.open(info) as member:
            if npy.read_magic(member) != (1, 0):
                raise ValueError(f"its field {name!r} is in an unknown form")
            shape, fortran_order, dtype = npy.read_array_header_1_0(member)
            claimed = member.tell() + math.prod(shape) * dtype.itemsize
            if dtype.kind not in "biufU" or fortran_order or claimed != info.file_size:
                raise ValueError(f"its field {name!r} is not a plain array of the size it claims")
            yield member, dtype, shape

    def _fill(self, name: str, pieces: Iterable[Array | int]) -> None:
        """Read a field into these arrays in turn. A number stands for that many bytes to skip."""
        with self._open(name) as (member, dtype, shape):
            digest = hashlib.sha256(_describe(name, dtype, shape))
            for piece in pieces:
                size = piece if isinstance(piece, int) else piece.nbytes
                for start in range(0, size, _CHUNK):
                    digest.update(chunk := member.read(min(_CHUNK, size - start)))
                    if not isinstance(piece, int):
                        piece.reshape(-1).view(np.uint8).data[start : start + _CHUNK] = chunk
        self._digests[name] = digest.digest()

    def form(self, name: str) -> tuple[np.dtype[Any], tuple[int, ...]]:
        with self._open(name) as (_, dtype, shape):
            return dtype, shape

    def read(self, name: str) -> Array:
        dtype, shape = self.form(name)
        self._fill(name, [array := np.empty(shape, dtype)])
        return array

    def number(self, name: str, kind: type[T]) -> T:
        return plausible(name, self.read(name).item(), kind)

    def read_rows(self, name: str, rows: Mapping[int, Array]) -> None:
        """Read these rows of a field, or as row 0 the whole of a flat one."""
        dtype, shape = self.form(name)
        count, model = math.prod(shape[:-1]), next(iter(rows.values()))
        fits = (dtype, shape[-1:]) == (model.dtype, model.shape) and len(shape) <= 2
        if not (fits and all(0 <= k < count <= self.size for k in rows)):
            raise ValueError(f"its field {name!r} does not fit its method")
        self._fill(name, (rows.get(k, model.nbytes) for k in range(count)))

    def verify(self) -> None:
        """Check the sum of all the fields, whether they have been read or not."""
        for name in set(self.names) - self._digests.keys():
            dtype, shape = self.form(name)
            self._fill(name, [math.prod(shape) * dtype.itemsize])
        claimed = str(self.read(CHECKSUM))
        del self._digests[CHECKSUM]
        if len(self._digests) + 1 != len(self.names) or claimed != _combine(self._digests):
            raise ValueError("it has been altered: its checksum does not match")
