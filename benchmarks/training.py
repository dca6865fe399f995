"""`python -m benchmarks.training`: the one-minute preset's steps, beside twice its batch and PyTorch's Muon."""

import argparse
import functools
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import torch

import npn_demo as npn
from npn_demo.core.device import get_device, uses_bfloat16
from npn_demo.training import PRESETS, Dataset, Trainer, built_in, preset_recipe

_PYTORCHS = functools.partial(torch.optim.Muon, weight_decay=0.05, momentum=0.9, adjust_lr_fn="match_rms_adamw")


def _train(pools: tuple[Dataset, Dataset], seconds: float, ours: bool, batch: int) -> tuple[int, float]:
    """The steps made, and G's relative error on two brain slices."""
    experiment = npn.Experiment(npn.MRI())
    recipe = preset_recipe("mri", experiment).replace(seconds=seconds, batch=batch)
    muon = nullcontext() if ours else mock.patch("npn_demo.networks.optimiser.Muon", _PYTORCHS)
    with tempfile.TemporaryDirectory() as folder, muon:
        *_, last = Trainer(recipe, *pools, out := Path(folder) / "g.safetensors")
        problems = [npn.simulate(experiment, npn.load_sample(name), out) for name in ("brain-axial", "brain-sagittal")]
    errors = [problem.g_relative_error for problem in problems if problem.g_relative_error is not None]
    assert len(errors) == len(problems)
    return last.step, sum(errors) / len(errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=55, help="of each training; the preset has 55")
    options = parser.parse_args()
    device, pools, own = get_device(), built_in("mri").split(0), PRESETS["minute"].batch
    print(f"{device}, {torch.get_num_threads()} threads, {'bfloat16' if uses_bfloat16(device) else 'float32'}")
    print("\n| Muon | batch | steps | relative error |\n|---|---|---|---|")
    for ours, batch in ((True, own), (True, 2 * own), (False, 2 * own)):
        steps, error = _train(pools, options.seconds, ours, batch)
        print(f"| {'ours' if ours else 'torch.optim'} | {batch} | {steps} | {error:.3f} |", flush=True)


if __name__ == "__main__":
    main()
