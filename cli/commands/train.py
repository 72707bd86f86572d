"""Train a model from a recipe."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from rcflow.cli import options
from rcflow.cli.readers import read_channels
from rcflow.cli.writers import check_outputs, check_suffix
from rcflow.runtime import InputError
from rcflow.runtime.bundle import shipped_models
from rcflow.training.clusters import training_channels
from rcflow.training.recipe import read_recipe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recipe", nargs="?", default="generic", help="a TOML file, or a shipped model's name"
    )
    options.add_output(parser, "an .rcflow bundle; the checkpoint goes beside it, as .safetensors")
    parser.add_argument("--steps", type=options.count, help="in place of the recipe's")
    parser.add_argument("--threads", type=options.count, default=1, help="for PyTorch")


def run(arguments: argparse.Namespace) -> None:
    shipped = shipped_models().get(arguments.recipe)
    path = shipped.with_suffix(".toml") if shipped else Path(arguments.recipe)
    recipe = read_recipe(path)
    if arguments.steps:
        flow_steps = recipe.flow_steps * arguments.steps // recipe.steps
        recipe = dataclasses.replace(recipe, steps=arguments.steps, flow_steps=flow_steps)
    files = [(Path() if shipped else path.parent) / name for name in recipe.channel_files]
    for file in files:
        if not file.exists():
            raise InputError(f"{file}: no such file; {path} names it in channel_files")
    check_suffix(arguments.output, ".rcflow")
    checkpoint_path = arguments.output.with_suffix(".safetensors")
    check_outputs([arguments.output, checkpoint_path], [path, *files])
    sets = [read_channels(file, recipe.geometries[0], recipe.normalise)[0] for file in files]

    from rcflow.export.bundling import to_bundle
    from rcflow.training.checkpoint import save_checkpoint
    from rcflow.training.run import stored_channels, train, untrained, use_threads

    use_threads(arguments.threads)
    source = stored_channels(np.concatenate(sets)) if sets else training_channels
    for checkpoint in train(recipe, untrained(recipe), source):
        save_checkpoint(checkpoint, checkpoint_path)
    to_bundle(checkpoint).save(arguments.output)
    print(f"{arguments.output}: trained for {recipe.steps} steps; checkpoint in {checkpoint_path}")
