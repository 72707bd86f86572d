"""Reading observations with their pilots and noise, from one file or two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

from rcflow.cli.files import hints as names
from rcflow.cli.files.axes import USUAL, Reading, placements, readings
from rcflow.cli.files.channels import ambiguous, least_odd, prefer_complex, remark
from rcflow.cli.files.contents import Contents, Variable
from rcflow.cli.files.hints import Hints
from rcflow.cli.files.matrices import Items, Matrices
from rcflow.cli.files.opening import open_contents, say
from rcflow.runtime import InputError
from rcflow.runtime.geometry import Geometry

Pair = tuple[Reading, Reading]  # of y, and of the pilots


@dataclass(frozen=True)
class Observations:
    """Each stack has an entry for every item."""

    geometry: Geometry
    y: Matrices
    pilots: Matrices
    pilots_vary: bool
    noise_var: Matrices | None  # [N], or [N, Nr]
    truth: Matrices | None


def open_observations(
    path: Path, pilots_path: Path | None, geometry: Geometry | None, hints: Hints, needs_noise: bool
) -> Observations:
    contents = open_contents(path, hints.iq)
    second = open_contents(pilots_path, hints.iq) if pilots_path else contents
    y = contents.require(names.Y_NAMES, hints.y_name, "--y-name")
    find = second.require if pilots_path else second.find
    pilots = find(names.PILOT_NAMES, hints.pilots_name, "--pilots-name")
    if pilots is None:
        raise InputError(
            f"{path}: expected a variable named pilots or P; name one with --pilots-name, or "
            "another file with --pilots"
        )
    if pilots.label == y.label:
        raise InputError(f"{path}: expected a variable named y beside the pilots")
    if geometry is None and (stored := contents.text("array_shape")):
        geometry = Geometry.parse(stored)

    y_reading, pilot_reading = _choose(y, pilots, _pairs(y, pilots, geometry, hints))
    items = Items(y_reading.items, y.column_major)
    geometry = geometry or Geometry.of(y_reading.size("r"), pilot_reading.size("t"))
    vary = math.prod(pilot_reading.items) > 1
    say(
        f"{y.label}: {items.count} observations of {geometry.rx_antennas} antennas (axes "
        f"{y_reading.letters}{remark(y_reading)})"
    )
    say(
        f"{pilots.label}: {pilot_reading.size('p')} pilots on {geometry.tx_antennas} antennas"
        f"{', different for each sample' * vary} (axes "
        f"{pilot_reading.letters}{remark(pilot_reading)})"
    )
    return Observations(
        geometry,
        Matrices(y_reading.stack(), items),
        _for_each_item(pilots, pilot_reading, items),
        vary,
        _noise([contents, second], y_reading, items, hints) if needs_noise else None,
        _truth(contents, geometry, items, hints),
    )


def _pairs(y: Variable, pilots: Variable, geometry: Geometry | None, hints: Hints) -> list[Pair]:
    """The readings of the two that agree with each other."""
    sizes = {"r": geometry.rx_antennas, "t": geometry.tx_antennas} if geometry else {}
    if pilots.is_stream and not y.is_stream:  # then y must say where one pilot matrix ends
        counts = {each.size("p") for each in readings(y, "rp", sizes, hints.axes, "--axes")}
        known = [sizes | {"p": count} for count in sorted(counts)]
    else:
        known = [sizes]
    pairs = [
        (of_y, of_pilots)
        for each in known
        for of_pilots in readings(pilots, "tp", each, hints.pilot_axes, "--pilot-axes")
        for of_y in readings(y, "rp", sizes | {"p": of_pilots.size("p")}, hints.axes, "--axes")
        if placements(of_pilots.items, of_y.items)
    ]
    if not pairs:
        antennas = f" for {geometry} antennas" if geometry else ""
        raise InputError(
            f"{y.label}: expected shape [..., Nr, Np] and pilots [Nt, Np]{antennas}, in some "
            "order; got "
            f"{list(y.array.shape)} and {list(pilots.array.shape)}. See --shape, --axes and "
            "--pilot-axes"
        )
    complex_ones = prefer_complex([of_y for of_y, _ in pairs])
    return [pair for pair in pairs if pair[0] in complex_ones]


def _choose(y: Variable, pilots: Variable, pairs: list[Pair]) -> Pair:
    def oddness(pair: Pair) -> int:
        # Pilots are transposed far more often than observations are.
        return 2 * pair[0].oddness + min(pair[1].oddness, 3)

    best, *others = sorted(pairs, key=oddness)
    rivals = [pair for pair in others if oddness(pair) == oddness(best)]
    is_ours = oddness(best) == USUAL and not y.column_major
    if not is_ours:
        rivals += [
            pair
            for pair in others
            if pair[0].letters != best[0].letters
            and all(each.looks_like_antennas for each in pair)
            and (not best[0].looks_like_antennas or (pair[1] == best[1] and pair[0].oddness < 2))
        ]
    if any(pair[0].letters != best[0].letters for pair in rivals):
        raise ambiguous(y, [pair[0] for pair in (best, *rivals)], "--axes")
    if rivals:
        raise ambiguous(pilots, [pair[1] for pair in (best, *rivals)], "--pilot-axes")
    return best


def _for_each_item(variable: Variable, reading: Reading, items: Items) -> Matrices:
    stack, lead = reading.stack(), len(items.shape)
    places = _only(variable, placements(reading.items, items.shape))
    return Matrices(stack.spread(items.shape + stack.shape[-2:], [*places, lead, lead + 1]), items)


def _only(variable: Variable, found: list[list[int | None]]) -> list[int | None]:
    if len(found) > 1:
        raise InputError(
            f"{variable.label}: its shape {list(variable.array.shape)} fits several axes of y; "
            "repeat it so that it has one entry for every sample"
        )
    return found[0]


def _noise(files: list[Contents], y: Reading, items: Items, hints: Hints) -> Matrices:
    if hints.noise_name:
        files = [each for each in files if hints.noise_name in each.arrays] or files
    found = (each.find(names.NOISE_NAMES, hints.noise_name, "--noise-name") for each in files)
    variable = next(filter(None, found), None)
    if variable is None:
        raise InputError(
            f"{files[0].path}: expected a variable named noise_var or sigma2; name one with "
            "--noise-name, or give --noise-var, --snr or --estimate-noise"
        )
    array, rx, lead = variable.array, y.size("r"), len(items.shape)
    if places := placements(array.shape, items.shape):
        say(
            f"{variable.label}: the noise variance"
            + " of each sample" * (math.prod(array.shape) > 1)
        )
        return Matrices(array.spread(items.shape, _only(variable, places)), items)
    # With a value for each antenna, that axis may come last or first; the order of y's decides.
    for antennas_first in sorted((False, True), reverse=y.letters.startswith("r")):
        shape = (rx, *items.shape) if antennas_first else (*items.shape, rx)
        if places := placements(array.shape, shape):
            spread = array.spread(shape, _only(variable, places))
            say(f"{variable.label}: the noise variance of each antenna")
            return Matrices(
                spread.transpose([*range(1, lead + 1), 0]) if antennas_first else spread, items
            )
    raise InputError(
        f"{variable.label}: expected one noise variance, or one for each of {list(items.shape)} "
        f"samples or {rx} antennas; got shape {list(array.shape)}"
    )


def _truth(contents: Contents, geometry: Geometry, items: Items, hints: Hints) -> Matrices | None:
    """The true channels are only reported against, so unless asked for, unfit ones are ignored."""
    try:
        variable = contents.find(names.CHANNEL_NAMES, hints.h_name, "--h-name")
        if variable is None:
            return None
        sizes = {"r": geometry.rx_antennas, "t": geometry.tx_antennas}
        found = prefer_complex(readings(variable, "rt", sizes, None, "--axes"))
        best = least_odd([each for each in found if each.items == items.shape])
        if len(best) != 1:
            raise InputError(f"{variable.label}: expected a channel for each observation")
        return Matrices(best[0].stack(), items)
    except InputError:
        if hints.h_name:
            raise
        return None
