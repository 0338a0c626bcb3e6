"""Arrays of numbers with a JSON header, in one zip file. Nothing in it is pickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epigrid.arrays import Array
from epigrid.errors import InputError
from epigrid.io.output import PathLike, write_atomically

Folders = dict[str, dict[str, Array]]


def write_archive(path: PathLike, kind: str, version: int, header: Mapping[str, Any], folders: Folders) -> None:
    """Arrays are stored by number, so their names may be any text."""
    names = {folder: list(arrays) for folder, arrays in folders.items()}
    with write_atomically(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.json", json.dumps({"kind": kind, "format": version, "arrays": names, **header}))
        for folder, arrays in folders.items():
            for number, array in enumerate(arrays.values()):
                with archive.open(f"{folder}/{number}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], Folders]:
    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file.")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            if header["kind"] != kind:
                raise ValueError
            if header["format"] > version:
                raise InputError(
                    f"{path}: format is {header['format']}, and this release reads {version}. Upgrade epigrid."
                )
            return header, {
                folder: {
                    name: np.lib.format.read_array(archive.open(f"{folder}/{number}.npy"), allow_pickle=False)
                    for number, name in enumerate(names)
                }
                for folder, names in header["arrays"].items()
            }
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is not a {kind} saved by epigrid, or it is damaged.") from None
