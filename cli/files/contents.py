"""What a file holds, whatever its format, and finding a variable in it by name."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rcflow.cli.files import limits
from rcflow.cli.files.lazy import Box, LazyArray, as_complex, complex_type
from rcflow.runtime import InputError

UNNAMED = ""

_NAMES_SHOWN = 12
_REAL_PART = re.compile(r"(.+?)[._]?(re|real)", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """A numeric array, with what its file says of its axes."""

    label: str
    array: LazyArray
    column_major: bool  # from MATLAB or Octave, whose users put samples last
    is_stream: bool  # [time, channel], with no shape of its own


@dataclass
class Contents:
    path: Path
    arrays: dict[str, LazyArray] = field(default_factory=dict)  # a struct's field is `struct.field`
    column_major: bool = False
    is_stream: bool = False
    notes: list[str] = field(default_factory=list)  # what was inferred

    def add(self, name: str, array: LazyArray) -> None:
        if name in self.arrays:
            raise InputError(f"it holds two variables named {name}")
        if len(self.arrays) == limits.MAX_VARIABLES:
            raise InputError(f"expected at most {limits.MAX_VARIABLES} variables")
        self.arrays[name] = array.numeric()

    def join_parts(self) -> None:
        """`y_re` and `y_im`, or `y.real` and `y.imag`, make `y`."""
        lowered = {name.lower(): name for name in self.arrays}
        for name in list(self.arrays):
            if not (found := _REAL_PART.fullmatch(name)) or found[1] in self.arrays:
                continue
            other = name[: found.start(2)] + {"re": "im", "real": "imag"}[found[2].lower()]
            parts = [self.arrays.get(each) for each in (name, lowered.get(other.lower(), UNNAMED))]
            real, imaginary = parts
            if (
                real
                and imaginary
                and real.shape == imaginary.shape
                and {real.dtype.kind, imaginary.dtype.kind} <= set("iuf")
            ):
                self.arrays[found[1]] = _joined(real, imaginary)
                del self.arrays[name], self.arrays[lowered[other.lower()]]

    def find(self, usual: Sequence[str], chosen: str | None, flag: str) -> Variable | None:
        """The one that the flag names, or that has a usual name in any case. The first is ours."""
        if chosen is not None:
            chosen = chosen.strip("/").replace("/", ".")
            names = [chosen] if chosen in self.arrays else self._named([chosen.lower()])
            if not names:
                raise InputError(
                    f"{self.path}: {flag} names {chosen}, but it holds {self._listing()}"
                )
        else:
            names = self._named(usual[:1]) or self._named(usual)
        if len(names) > 1:
            raise InputError(
                f"{self.path}: {' and '.join(names[:_NAMES_SHOWN])} could each be {usual[0]}; "
                f"choose with {flag}"
            )
        return self._variable(names[0]) if names else None

    def require(self, usual: Sequence[str], chosen: str | None, flag: str) -> Variable:
        """Or else the file's only matrix."""
        if found := self.find(usual, chosen, flag):
            return found
        matrices = [
            name for name, each in self.arrays.items() if sum(n > 1 for n in each.shape) > 1
        ]
        for names in list(self.arrays), matrices:
            if len(names) == 1:
                return self._variable(names[0])
        raise InputError(
            f"{self.path}: expected a variable named {' or '.join(usual[:3])}, got "
            f"{self._listing()}; choose with {flag}"
        )

    def text(self, name: str) -> str | None:
        array = self.arrays.get(name)
        if array is None or array.dtype.kind != "U" or math.prod(array.shape) != 1:
            return None
        with explained(self.path):
            return str(array.whole(name).item())

    def _named(self, wanted: Sequence[str]) -> list[str]:
        """A variable of its own comes before a struct's field."""
        own = [name for name in self.arrays if name.lower() in wanted]
        return own or [name for name in self.arrays if name.lower().rpartition(".")[2] in wanted]

    def _listing(self) -> str:
        shown = [f"{name or 'one array'} {list(each.shape)}" for name, each in self.arrays.items()]
        more = ["..."] * (len(shown) > _NAMES_SHOWN)
        return ", ".join(shown[:_NAMES_SHOWN] + more) or "no array"

    def _variable(self, name: str) -> Variable:
        label, array = f"{self.path}: {name}" if name else str(self.path), self.arrays[name]
        if array.dtype.kind not in "iufc":
            raise InputError(
                f"{label}: expected an array of numbers, got one that holds objects or text"
            )
        if 0 in array.shape or len(array.shape) > limits.MAX_AXES:
            raise InputError(
                f"{label}: expected values on at most {limits.MAX_AXES} axes, got shape "
                f"{list(array.shape)}"
            )
        limits.check_size(
            label, math.prod(array.shape) * array.dtype.itemsize, limits.MAX_ARRAY_BYTES
        )

        def fetch(box: Box) -> NDArray[Any]:
            with explained(label):
                return array.fetch(box)

        return Variable(
            label, LazyArray(array.shape, array.dtype, fetch), self.column_major, self.is_stream
        )


@contextlib.contextmanager
def explained(where: object) -> Iterator[None]:
    """Damaged files fail in the libraries in a dozen ways. Each becomes one message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (MemoryError, ModuleNotFoundError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{where}: the file is damaged: {cause}") from None


def _joined(real: LazyArray, imaginary: LazyArray) -> LazyArray:
    return LazyArray(
        real.shape,
        complex_type(real.dtype),
        lambda box: as_complex(real.fetch(box), imaginary.fetch(box)),
    )
