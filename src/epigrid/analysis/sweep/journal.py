"""An append-only log of a sweep's rows, from which an interrupted sweep resumes.

A journal is a line of JSON, then rows of little-endian doubles, each ending in a checksum. A truncated or corrupt
row, and all after it, is recomputed. A final byte marks a sweep whose files have been written.
"""

import errno
import json
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from epigrid.arrays import Array
from epigrid.errors import EpigridError, InputError

KIND, FORMAT = "epigrid sweep", 1
_CHUNK = 2**15  # rows in memory at a time
_FINISHED = b"\n"


class SweepJournal:
    def __init__(self, path: Path | None) -> None:
        """Open and lock the journal at `path` without changing it. With no path, use a temporary file."""
        self.path, self.rows, self.finished = path, 0, False
        self.header: dict[str, Any] | None = None
        self.foreign = False  # the file holds something, and it is not a journal
        self._start = 0
        self._file: IO[bytes] = tempfile.TemporaryFile() if path is None else _opened(path)  # noqa: SIM115
        line = self._file.readline(2**26)
        try:
            header = json.loads(line)
            if header["kind"] == KIND and line.endswith(b"\n"):
                self.header, self._start = header, len(line)
            self.foreign = header["kind"] != KIND
        except (ValueError, KeyError, TypeError):
            opening = json.dumps({"kind": KIND})[:-1].encode()
            self.foreign = not opening.startswith(line[: len(opening)])
        if self.header and self.header["format"] == FORMAT:
            self._count_rows()

    @property
    def names(self) -> list[str]:
        return list((self.header or {})["columns"])

    def begin(self, header: Mapping[str, Any]) -> None:
        """Discard any rows and write a new header."""
        self.header = {"kind": KIND, "format": FORMAT, **header}
        line = json.dumps(self.header).encode() + b"\n"
        self._write(0, line)
        self._start, self.rows, self.finished = len(line), 0, False

    def add(self, columns: Mapping[str, Array], size: int) -> None:
        table = np.full((size, len(self.names) + 1), np.nan, dtype="<f8")
        for index, name in enumerate(self.names):
            table[:, index] = columns.get(name, np.nan)
        table.view("<u8")[:, -1] = _checksums(table, self.rows)
        self._write(self._offset(self.rows), table.tobytes())
        self.rows += size

    def finish(self) -> None:
        self._write(self._offset(self.rows), _FINISHED)
        self.finished = True

    def discard(self) -> None:
        self._write(0, b"")
        self.header, self.rows, self.finished = None, 0, False

    def read(self, first: int, last: int) -> Array:
        """The rows from `first` up to `last`, as (row, column)."""
        return self._table(first, last)[:, :-1]

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """Yield (row numbers, rows) in chunks of bounded size."""
        for first in range(0, self.rows, _CHUNK):
            last = min(first + _CHUNK, self.rows)
            yield np.arange(first, last), self.read(first, last)

    def close(self, lasting: bool = True) -> None:
        """Close the file. Delete it if it is empty, or if it is finished and not `lasting`."""
        empty = not self._file.seek(0, os.SEEK_END)
        self._file.close()
        if self.path and (empty or (self.finished and not lasting)):
            self.path.unlink(missing_ok=True)

    def _count_rows(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        complete, over = divmod(size - self._start, self._offset(1) - self._start)
        while self.rows < complete:
            table = self._table(self.rows, min(self.rows + _CHUNK, complete))
            valid = table.view("<u8")[:, -1] == _checksums(table, self.rows)
            if not valid.all():
                self.rows += int(valid.argmin())
                return
            self.rows += len(table)
        self.finished = over == len(_FINISHED)

    def _table(self, first: int, last: int) -> Array:
        self._file.seek(self._offset(first))
        data = self._file.read(self._offset(last) - self._offset(first))
        return np.frombuffer(data, dtype="<f8").reshape(last - first, -1)

    def _offset(self, row: int) -> int:
        return self._start + row * 8 * (len(self.names) + 1)

    def _write(self, offset: int, data: bytes) -> None:
        try:
            self._file.seek(offset)
            self._file.write(data)
            self._file.truncate()
            self._file.flush()
        except OSError as error:
            place = self.path or "a temporary file"
            raise EpigridError(f"cannot write {place}: {error.strerror}. Make room, then try again.") from None


def _checksums(table: Array, first: int) -> Array:
    """Per row, a weighted sum of its 64-bit words and its number. Odd weights detect any single changed word."""
    words = table.view("<u8")[:, :-1]
    factors = (2 * np.arange(words.shape[1] + 1, dtype=np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    numbers = np.arange(first + 1, first + 1 + len(table), dtype=np.uint64)
    return np.asarray((words ^ words >> 32) @ factors[1:] + numbers * factors[0])


def _opened(path: Path) -> IO[bytes]:
    try:
        file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the OS releases the lock when the process dies
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # otherwise, a file system without locks
                file.close()
                raise InputError(f"another sweep is writing {path} now. Wait for it, or choose another name.") from None
    return file
