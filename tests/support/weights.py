"""Tiny checkpoints."""

import torch

import npn_demo as npn
from npn_demo.checkpoints.checkpoint import Checkpoint, Header
from npn_demo.checkpoints.recipe import Recipe
from npn_demo.networks import Architecture


def tiny_recipe(experiment=None, kind="cascade", **changes):
    experiment = experiment or npn.Experiment(npn.MRI(), size=32)
    recipe = Recipe("g", experiment.task.family, Architecture(kind, (16, 16)), experiment.sensing(), steps=6, batch=1)
    return recipe.replace(**changes)


def untrained(path, recipe=None):
    recipe = recipe or tiny_recipe()
    Checkpoint(Header(recipe=recipe), recipe.architecture.build(0, torch.device("cpu")).state_dict()).save(path)
    return path
