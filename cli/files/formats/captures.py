"""Captures: SigMF recordings and archives, and raw interleaved IQ. Each is `[time, channel]`.

The `sigmf` package goes by a file's extension and maps all of it, so the tests only write with it.
"""

from __future__ import annotations

import hashlib
import json
import re
import tarfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from rcflow.cli.files import limits
from rcflow.cli.files.contents import UNNAMED, Contents
from rcflow.cli.files.lazy import OpenFile, raw_array
from rcflow.runtime import InputError

SAMPLE_TYPES = (
    "ci8",
    *(f"c{part}_{end}" for part in ("f32", "f64", "i16", "i32") for end in ("le", "be")),
)

_METADATA, _DATA = ".sigmf-meta", ".sigmf-data"
_BLOCK = 1 << 20


def metadata_beside(path: Path) -> Path | None:
    found = path.with_suffix(_METADATA)
    return found if found != path and found.is_file() else None


def read_raw(contents: Contents, sample_type: str) -> None:
    _add_samples(
        contents,
        OpenFile(contents.path.open("rb")),
        0,
        contents.path.stat().st_size,
        sample_type,
        1,
    )


def read_recording(contents: Contents, metadata_path: Path) -> None:
    with metadata_path.open("rb") as stream:
        metadata = _read_metadata(stream)
    name = metadata["global"].get("core:dataset") or metadata_path.with_suffix(_DATA).name
    # Only a file beside the metadata may be named.
    path = (
        metadata_path.with_name(Path(name).name)
        if contents.path == metadata_path
        else contents.path
    )
    if not path.is_file():
        raise InputError(f"expected its samples in {path}, which is no file")
    _add_recording(contents, metadata, OpenFile(path.open("rb")), 0, path.stat().st_size)


def read_archive(contents: Contents) -> None:
    file = OpenFile(contents.path.open("rb"))
    archive = tarfile.TarFile(fileobj=file.stream)
    members = [each for each in archive if each.isreg() and not each.issparse()]
    described, data = ([m for m in members if m.name.endswith(end)] for end in (_METADATA, _DATA))
    if len(described) != 1 or len(data) != 1 or not (stream := archive.extractfile(described[0])):
        raise InputError(f"expected an archive of one SigMF recording, got {len(data)}; unpack it")
    limits.check_held("its data", data[0].size, contents.path.stat().st_size - data[0].offset_data)
    _add_recording(contents, _read_metadata(stream), file, data[0].offset_data, data[0].size)


def _read_metadata(stream: IO[bytes]) -> Any:
    text = stream.read(limits.MAX_TEXT_BYTES + 1)
    limits.check_size("its metadata", len(text), limits.MAX_TEXT_BYTES)
    metadata = json.loads(text)
    if "core:datatype" not in metadata.get("global", ()):
        raise InputError("expected SigMF metadata, got JSON without core:datatype")
    return metadata


def _add_recording(
    contents: Contents, metadata: Any, file: OpenFile, offset: int, size: int
) -> None:
    fields = metadata["global"]
    if expected := fields.get("core:sha512"):
        digest = hashlib.sha512()
        file.stream.seek(offset)
        for done in range(0, size, _BLOCK):
            digest.update(file.stream.read(min(_BLOCK, size - done)))
        if digest.hexdigest() != expected.lower():
            raise InputError("its samples do not match core:sha512; they are cut short or changed")
    header, *later = [each.get("core:header_bytes", 0) for each in metadata.get("captures") or [{}]]
    trailer, channels = fields.get("core:trailing_bytes", 0), fields.get("core:num_channels", 1)
    if any(later):
        raise InputError("expected unbroken samples, got core:header_bytes between captures")
    if not all(type(n) is int and n >= 0 for n in (header, trailer, channels)) or not channels:
        raise InputError("expected whole numbers in core:num_channels and in its counts of bytes")
    _add_samples(
        contents, file, offset + header, size - header - trailer, fields["core:datatype"], channels
    )


def _add_samples(
    contents: Contents, file: OpenFile, offset: int, size: int, sample_type: str, channels: int
) -> None:
    found = re.match(r"c([fi])(\d+)(_be)?", sample_type)
    if sample_type not in SAMPLE_TYPES or not found:
        raise InputError(f"expected samples of {', '.join(SAMPLE_TYPES)}, got {sample_type}")
    part = np.dtype(f"{'>' if found[3] else '<'}{found[1]}{int(found[2]) // 8}")
    times, spare = divmod(size, 2 * part.itemsize * channels)
    if spare or times < 1:
        raise InputError(
            f"its {size} bytes are no whole number of {sample_type} samples on {channels} channels"
        )
    contents.is_stream = True
    contents.add(
        UNNAMED, raw_array(file, offset, [("real", part), ("imag", part)], (times, channels))
    )
    contents.notes.append(
        f"{times} {sample_type} samples"
        + f" on {channels} channels" * (channels > 1)
        + ", as counts with no scaling" * (part.kind == "i")
    )
