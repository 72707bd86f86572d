"""Telling a file's format by its content."""

from __future__ import annotations

import re
import stat
import sys
from pathlib import Path

from rcflow.cli.files.contents import Contents, explained
from rcflow.cli.files.formats import captures, csv_matrix, matlab, numpy_files, octave_text
from rcflow.runtime import InputError

_START_BYTES = 4096
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_5 = (b"\x00\x01IM", b"\x01\x00MI")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_ADVICE = {
    b"Octave-1-": "it is in Octave's binary form; save it with -v7",
    b"\x1f\x8b\x08": "it is compressed with gzip; unpack it first",
}


def open_contents(path: Path, sample_type: str | None = None) -> Contents:
    """`sample_type` is for a file that has no header."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError(f"{path}: expected a file, got a folder, a pipe or a device")
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    contents = Contents(path)
    with explained(path):
        _read(contents, start, sample_type)
        contents.join_parts()
    for note in contents.notes:
        say(f"{path}: {note}")
    return contents


def say(inference: str) -> None:
    print(inference, file=sys.stderr)


def _read(contents: Contents, start: bytes, sample_type: str | None) -> None:
    text = csv_matrix.decode(start)
    is_text = (
        not _CONTROL.search(text) and text.count("\N{REPLACEMENT CHARACTER}") <= len(text) // 10
    )
    if not start:
        raise InputError("the file is empty")
    if start.startswith(numpy_files.MAGIC):
        numpy_files.read_npy(contents)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        numpy_files.read_npz(contents)
    elif any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        from rcflow.cli.files.formats.hdf5 import read_hdf5

        read_hdf5(contents, from_matlab=start.startswith(b"MATLAB"))
    elif (
        start[124:128] in _MATLAB_5
        and not _CONTROL.search(start[:4].decode("latin-1"))
        and b"MAT" in start[:116]
    ):
        matlab.read_matlab(contents)
    elif start.startswith(b"ustar", 257):
        captures.read_archive(contents)
    elif is_text and text.lstrip().startswith("{"):
        captures.read_recording(contents, contents.path)
    elif is_text and re.search(r"^# name: .*\s+# type: ", text, re.MULTILINE):
        octave_text.read_octave_text(contents)
    elif is_text:
        csv_matrix.read_csv(contents)
    elif metadata := captures.metadata_beside(contents.path):
        captures.read_recording(contents, metadata)
    elif sample_type:
        captures.read_raw(contents, sample_type)
    else:
        raise InputError(
            next((advice for magic, advice in _ADVICE.items() if start.startswith(magic)), None)
            or "expected a NumPy, MATLAB, Octave, HDF5, SigMF or CSV file; for raw IQ samples, "
            "give their type with --iq, such as --iq cf32_le"
        )
