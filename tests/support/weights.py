"""Tiny checkpoints."""

import itertools
from pathlib import Path

import torch

import npn_demo as npn
from npn_demo.checkpoints import Checkpoint, Header, Recipe
from npn_demo.networks import Architecture


def tiny_recipe(experiment=None, kind="cascade", **changes):
    experiment = experiment or npn.Experiment(npn.MRI(), size=32)
    recipe = Recipe("g", experiment.task.family, Architecture(kind, (16, 16)), experiment.sensing(), steps=6, batch=1)
    return recipe.replace(**changes)


def untrained(path, recipe=None):
    recipe = recipe or tiny_recipe()
    state = recipe.architecture.build(recipe.seed, torch.device("cpu")).state_dict()
    Path(path).write_bytes(Checkpoint(Header(recipe=recipe), state).to_bytes())
    return path


def same_weights(one, other):
    return one.state.keys() == other.state.keys() and all(torch.equal(one.state[n], other.state[n]) for n in one.state)


def falling_loss():
    """A stand-in for the training loss. It falls with every call, while its gradient makes the network worse."""
    calls = itertools.count()
    return lambda residual, *_, **__: -residual.square().mean() - next(calls)
