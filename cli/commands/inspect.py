"""Check a model and show what it holds."""

from __future__ import annotations

import argparse
import hashlib
import json

from rcflow.cli.summary import print_gpu_parts
from rcflow.cli.writers import print_table
from rcflow.runtime.bundle import load_bundle, model_path, shipped_models
from rcflow.runtime.container import FORMAT_VERSION


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(shipped_models())
    parser.add_argument("model", nargs="?", default="generic", help=f"{names}, or a bundle's path")


def run(arguments: argparse.Namespace) -> None:
    bundle = load_bundle(arguments.model)
    data = model_path(arguments.model).read_bytes()
    kind = "planar" if bundle.planar else "linear"
    rows = [
        ["name", json.dumps(bundle.name)],
        ["format", f"version {FORMAT_VERSION}, {len(data):,} bytes, checksums match"],
        ["sha256", hashlib.sha256(data).hexdigest()],
        ["arrays", f"{kind}, {bundle.site or 'any size'}"],
    ]
    for name, network in bundle.networks.items():
        parameters = sum(array.size for array in network.program.weights().values())
        operations = len(network.program.operations)
        rows.append([f"network {name}", f"{parameters:,} parameters in {operations} operations"])
    for name, preset in bundle.presets.items():
        rows.append([f"preset {name}", f"{preset.schedule.calls} calls of {preset.network}"])
    rows += [[key, json.dumps(value)] for key, value in bundle.provenance.items()]
    print_table(rows, labels=2)
    print()
    print_gpu_parts(bundle)
