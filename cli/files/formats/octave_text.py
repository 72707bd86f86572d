"""The text that Octave's plain `save` writes. Its numbers go through a temporary file."""

from __future__ import annotations

import math
import re
import tempfile
from typing import IO

import numpy as np

from rcflow.cli.files import limits
from rcflow.cli.files.contents import Contents
from rcflow.cli.files.lazy import LazyArray, OpenFile, raw_array
from rcflow.runtime import InputError

_NUMBERS = re.compile(r"(global )?(u?int\d+ |float )?(complex )?(diagonal )?(matrix|scalar)")
_PUNCTUATION = str.maketrans("(),", "   ")
_CHARACTERS_AT_ONCE = 1 << 20


def read_octave_text(contents: Contents) -> None:
    contents.column_major = True
    with contents.path.open(encoding="utf-8-sig", errors="replace") as stream:
        parser = _Parser(stream, contents)
        while parser.find_variable():
            parser.read_variable("")


class _Parser:
    def __init__(self, stream: IO[str], contents: Contents) -> None:
        self._stream, self._contents = stream, contents
        self._numbers = OpenFile(tempfile.TemporaryFile())  # noqa: SIM115
        self._line = "\n"

    def find_variable(self) -> bool:
        while self._line and not self._line.startswith("# name:"):
            self._advance()
        return bool(self._line)

    def read_variable(self, prefix: str | None) -> None:
        """A prefix of None drops it, as for the elements of a cell."""
        name, header = self._advance().partition(":")[2].strip(), {}
        while self._line.startswith("#") and not self._line.startswith("# name:"):
            key, _, value = self._advance()[1:].partition(":")
            header[key.strip()] = value.strip()
            if key.strip() == "ndims":
                header["shape"] = self._advance()
        kind = header["type"].removeprefix("global ")
        sizes = header.get("shape") or f"{header.get('rows', 1)} {header.get('columns', 1)}"
        shape = tuple(map(int, sizes.split()))
        if _NUMBERS.fullmatch(kind):
            array = self._read_array(name, kind, shape, column_major="shape" in header)
            if prefix is not None:
                self._contents.add(prefix + name, array)
        elif kind == "cell" or kind.endswith("struct"):
            inner = f"{prefix}{name}." if prefix is not None and kind == "scalar struct" else None
            for _ in range(math.prod(shape) if kind == "cell" else int(header["length"])):
                if not self.find_variable():
                    raise InputError(f"{name}: the file ends inside it")
                self.read_variable(inner)

    def _read_array(
        self, name: str, kind: str, shape: tuple[int, ...], column_major: bool
    ) -> LazyArray:
        dtype = np.dtype(np.complex128 if "complex" in kind else np.float64)
        stored = (min(shape),) if "diagonal" in kind else shape[::-1] if column_major else shape
        offset = self._numbers.stream.tell()
        while self._line and not self._line.startswith("#"):
            lines, size = [], 0
            while self._line and not self._line.startswith("#") and size < _CHARACTERS_AT_ONCE:
                lines.append(self._advance())
                size += len(lines[-1])
            words = "".join(lines).translate(_PUNCTUATION).replace("NA", "NaN").split()
            self._numbers.stream.write(np.array(words, np.float64).tobytes())
        found = (self._numbers.stream.tell() - offset) / dtype.itemsize
        if found != math.prod(stored) or min(shape) < 0:
            raise InputError(
                f"{name}: its header claims shape {list(shape)}, but it holds {found:g} numbers"
            )
        array = raw_array(self._numbers, offset, dtype, stored)
        if "diagonal" in kind:
            limits.check_size(name, math.prod(shape) * dtype.itemsize, limits.MAX_TEXT_BYTES)
            np.fill_diagonal(matrix := np.zeros(shape, dtype), array.whole(name))
            return LazyArray.of(matrix)
        return array.transpose() if column_major else array

    def _advance(self) -> str:
        """Returns the line that was current."""
        line, self._line = self._line, self._stream.readline(limits.MAX_TEXT_BYTES + 1)
        limits.check_size("a line", len(self._line), limits.MAX_TEXT_BYTES)
        return line
