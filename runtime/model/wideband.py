"""A wideband model: its networks, its presets and where it came from, in one `.rcflow` file."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.errors import BundleError, InputError
from rcflow.runtime.model import container
from rcflow.runtime.model.artifacts import Artifact
from rcflow.runtime.model.bundle import model_path
from rcflow.runtime.solver.wideband.delay_basis import BasisSettings
from rcflow.runtime.solver.wideband.prior import INPUTS, OUTPUTS
from rcflow.runtime.solver.wideband.schedule import BandSchedule, Step
from rcflow.runtime.support.atomic_files import atomic_write

SHIPPED_NAME = "generic-wideband"


@dataclass(frozen=True)
class BandNetwork:
    weights: dict[str, NDArray[np.float32]]  # as `prior.perceptron` reads them
    onnx: bytes
    # For each half precision, an ONNX graph; its key is the precision calibration's report.
    typed: dict[str, Artifact] = field(default_factory=dict)

    def graph(self, precision: str) -> bytes:
        return self.onnx if precision == "fp32" else self.typed[precision].data

    @property
    def width(self) -> int:
        return len(self.weights["hidden.bias"])


@dataclass(frozen=True)
class BandModel:
    name: str
    networks: dict[str, BandNetwork]
    presets: dict[str, BandSchedule]
    provenance: dict[str, Any]
    engines: list[Artifact] = field(default_factory=list)
    kernels: list[Artifact] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        payload = container.Payload()
        networks: dict[str, dict[str, Any]] = {
            name: {
                "arrays": {key: payload.add_array(each) for key, each in network.weights.items()},
                "onnx": payload.add_blob(network.onnx),
            }
            for name, network in self.networks.items()
        }
        for name, network in self.networks.items():
            if network.typed:
                networks[name]["typed"] = {k: v.stored(payload) for k, v in network.typed.items()}
        manifest: dict[str, Any] = {
            "kind": container.WIDEBAND,
            "name": self.name,
            "networks": networks,
            "presets": {name: store_schedule(each) for name, each in self.presets.items()},
            "provenance": self.provenance,
        }
        for name, artifacts in ("engines", self.engines), ("kernels", self.kernels):
            if artifacts:
                manifest[name] = [each.stored(payload) for each in artifacts]
        return container.pack(manifest, payload)

    @classmethod
    def from_bytes(cls, data: bytes) -> BandModel:
        with container.reading_manifest():
            manifest, payload = container.unpack(data)
            if manifest.get("kind") != container.WIDEBAND:
                raise BundleError(
                    f"expected a wideband model, such as {SHIPPED_NAME}; got one for single "
                    "matrices, which is for Estimator"
                )
            networks = {name: _read_network(n, payload) for name, n in manifest["networks"].items()}
            presets = {name: read_schedule(each) for name, each in manifest["presets"].items()}
            steps = [step for each in presets.values() for step in each.direct + each.iterative]
            named = {step.network for step in steps} | {step.rays for step in steps if step.rays}
            if not named <= networks.keys():
                raise ValueError("a preset names a network that is not there")
            engines, kernels = (
                [Artifact.read(entry, payload) for entry in manifest.get(name, [])]
                for name in ("engines", "kernels")
            )
            provenance = dict(manifest["provenance"])
            return cls(manifest["name"], networks, presets, provenance, engines, kernels)

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic_write(path) as stream:
            stream.write(self.to_bytes())

    def check_has(self, preset: object) -> None:
        if not isinstance(preset, str) or preset not in self.presets:
            raise InputError(
                f"preset: expected one of {', '.join(self.presets)}, which are those of "
                f"model {self.name!r}; got {preset!r}"
            )

    def describe(self) -> list[list[str]]:
        """Rows of a label and a text, on the networks and the presets."""
        rows = [["arrays", "wideband: any panels, any number of subbands"]]
        for name, network in self.networks.items():
            parameters = sum(array.size for array in network.weights.values())
            rows.append([f"network {name}", f"{parameters:,} parameters"])
        for name, each in self.presets.items():
            calls = f"{len(each.direct)} with full orthogonal pilots, else {len(each.iterative)}"
            rows.append([f"preset {name}", f"calls: {calls} at most"])
        return rows


BandModelSource = str | os.PathLike[str] | BandModel


def load_band_model(model: BandModelSource) -> BandModel:
    """From a shipped name or a path. `generic` means the shipped wideband model."""
    if isinstance(model, BandModel):
        return model
    path = model_path(SHIPPED_NAME if model == "generic" else model)
    with container.naming(path):
        return BandModel.from_bytes(container.read(path))


def is_band_model(model: str | os.PathLike[str]) -> bool:
    """Whether a shipped name or a path is that of a wideband model."""
    path = model_path(model)
    with container.naming(path), container.reading_manifest():
        return bool(container.unpack(container.read(path))[0].get("kind") == container.WIDEBAND)


def store_schedule(schedule: BandSchedule) -> dict[str, Any]:
    """As JSON holds it. Its numbers are all whole, which is all that the C library reads."""
    return {
        "most_components": schedule.basis.most_components,
        "threshold_percent": round(100 * schedule.basis.threshold),
        "refinements": schedule.basis.refinements,
        "faint_per_mille": round(1000 * schedule.basis.faint_share),
        "direct": [dataclasses.asdict(step) for step in schedule.direct],
        "iterative": [dataclasses.asdict(step) for step in schedule.iterative],
    }


def read_schedule(entry: dict[str, Any]) -> BandSchedule:
    def whole(value: Any, lowest: int, highest: int) -> int:
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(f"expected a whole number from {lowest} to {highest}, got {value!r}")
        return value

    def steps(entries: list[dict[str, Any]]) -> tuple[Step, ...]:
        whole(len(entries), 1, 1000)
        if len({bool(each["rays"]) for each in entries}) > 1:
            raise ValueError("expected rays in all of a preset's steps, or in none")
        if any(type(each["beams"]) is not bool or len(each["shift"]) != 4 for each in entries):
            raise ValueError("expected true or false for a step's beams, and four shifts")
        return tuple(
            Step(
                each["network"],
                each["beams"],
                tuple(whole(quarters, 0, 3) for quarters in each["shift"]),
                each["rays"],
                whole(each["momentum_percent"], 0, 100),
            )
            for each in entries
        )

    basis = BasisSettings(
        whole(entry["most_components"], 8, 512),
        whole(entry["threshold_percent"], 50, 1000) / 100,
        whole(entry["refinements"], 0, 100),
        whole(entry.get("faint_per_mille", 0), 0, 1000) / 1000,
    )
    return BandSchedule(basis, steps(entry["direct"]), steps(entry["iterative"]))


def _read_network(entry: dict[str, Any], payload: container.Payload) -> BandNetwork:
    weights = {key: payload.array(reference) for key, reference in entry["arrays"].items()}
    width, context = len(weights["hidden.bias"]), len(weights["components.bias"])
    layers = {name: (width, channels) for name, (channels, _) in INPUTS.items()}
    layers["direct_output"] = OUTPUTS, context
    biased = {"components": (context, INPUTS["components"][0]), "context": (width, context)}
    biased |= {"hidden": (width, width), "output": (OUTPUTS, width)}
    shapes: dict[str, tuple[int, ...]] = {
        f"{name}.weight": s for name, s in (layers | biased).items()
    }
    shapes |= {f"{name}.bias": shape[:1] for name, shape in biased.items()}
    if {key: array.shape for key, array in weights.items()} != shapes:
        raise ValueError("a network's weights do not fit together")
    typed = {name: Artifact.read(graph, payload) for name, graph in entry.get("typed", {}).items()}
    return BandNetwork(weights, payload.blob(entry["onnx"]), typed)
