"""The steps of each wideband preset. A preset's direct steps are the first of the next one's."""

from __future__ import annotations

from rcflow.runtime.solver.wideband.delay_basis import BasisSettings
from rcflow.runtime.solver.wideband.schedule import BandSchedule, Step

_SHIFTS = [(0, 0, 0, 0), (2, 2, 2, 2), (2, 0, 0, 2), (0, 2, 2, 0), (1, 1, 1, 1), (3, 3, 3, 3)]
_CASCADE = (
    Step("eigen1"),
    Step("eigen2"),
    *(Step(f"beams{number}", True, shift) for number, shift in enumerate(_SHIFTS, 1)),
)
_REFINE, _RAYS = "refine", "rays"


def _iterations(count: int) -> tuple[Step, ...]:
    """Momentum builds up over the first steps, which change the estimate most."""
    momenta = (min(max(17 * (number - 1), 0), 85) for number in range(count))
    return tuple(Step(_REFINE, rays=_RAYS, momentum_percent=each) for each in momenta)


SCHEDULES = {
    "fast": BandSchedule(BasisSettings(128, 2.5, 0, 0.015), (Step("fast"),), _iterations(6)),
    "balanced": BandSchedule(BasisSettings(160, 2.2, 3, 0.004), _CASCADE[:4], _iterations(18)),
    "accurate": BandSchedule(BasisSettings(256, 2.0, 6), _CASCADE, _iterations(30)),
}


def network_widths(direct: int, iterative: int) -> dict[str, int]:
    """Of every network that the presets name."""
    names = [step.network for schedule in SCHEDULES.values() for step in schedule.direct]
    return dict.fromkeys(names, direct) | dict.fromkeys([_REFINE, _RAYS], iterative)
