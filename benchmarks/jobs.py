"""Jobs that any release can do, and a process that does them with one checkout's package.

The process reads a call from each line, and answers with its figures for one image. It needs only the public interface
and `Trainer.validate`.
"""

import contextlib
import importlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

Figures = dict[str, float]
Meter = Callable[[], Figures]
ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def doing_jobs(folder: Path, device: str = "") -> Iterator[Callable[[str], Figures]]:
    """From a call such as `run(npn.CT(), 'chest-heart')` to its figures, with the package in `folder`.

    They are `wall` and `cpu` in milliseconds, or the counts if `device` is "stand-in".
    """
    command, pipe = [sys.executable, __file__, str(folder.resolve()), device], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

        def figures(call: str) -> Figures:
            assert process.stdout is not None
            print(call, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield figures


class _Jobs:
    def __init__(self, npn: Any, meter: Meter) -> None:
        self.npn, self.meter = npn, meter

    def _since(self, before: Figures, images: float) -> Figures:
        return {name: (value - before[name]) / images for name, value in self.meter().items()}

    def run(self, task: Any, sample: str) -> Figures:
        self.evaluate(task, sample, 1, iterations=1)  # loads the weights, and builds H
        before = self.meter()
        self.npn.reconstruct(self.npn.Experiment(task), self.npn.load_sample(sample))
        return self._since(before, 1)

    def evaluate(self, task: Any, sample: str, count: int, **settings: Any) -> Figures:
        images, before = [self.npn.load_sample(sample).roll(shift, -1) for shift in range(count)], self.meter()
        self.npn.evaluate(self.npn.Experiment(task, **settings), images)
        return self._since(before, count)

    def train(self, task: Any, steps: int, **options: Any) -> Figures:
        """For each image of 128², from the first step to the last. Validation is left out."""
        import torch

        pixels, before, figures = 0, Figures(), Figures()

        def count(module: torch.nn.Module, inputs: Any, images: Any) -> None:
            nonlocal pixels
            if type(module).__name__ in ("Deep", "Cascade", "Denoiser") and images.requires_grad:
                pixels += images.numel() // images.shape[1]

        def validate(trainer: Any) -> None:
            if trainer.step == 0:
                before.update(self.meter())
            elif trainer.step == steps:
                figures.update(self._since(before, pixels / 128**2))
                raise InterruptedError

        with (
            torch.nn.modules.module.register_module_forward_hook(count),
            mock.patch("npn_demo.training.loop.Trainer.validate", validate),
            contextlib.suppress(InterruptedError),
        ):
            self.npn.train(task and self.npn.Experiment(task), seconds=None, steps=steps, **options)
        return figures


def _clocks() -> Figures:
    import torch

    if torch.accelerator.is_available():
        torch.accelerator.synchronize()
    return {"wall": 1000 * time.perf_counter(), "cpu": 1000 * time.process_time()}


def _serve(folder: str, device: str) -> None:
    sys.path.insert(0, folder)
    stand_in = importlib.import_module("stand_in")  # beside this file
    counted = device == "stand-in"
    if device:
        os.environ["NPN_DEVICE"] = str(stand_in.DEVICE) if counted else device
    npn = importlib.import_module("npn_demo")
    with stand_in.stand_in() if counted else contextlib.nullcontext({}) as counts:
        jobs = _Jobs(npn, (lambda: {name: counts[name] for name in stand_in.COUNTED}) if counted else _clocks)
        names = {"npn": npn, "run": jobs.run, "evaluate": jobs.evaluate, "train": jobs.train}
        for line in sys.stdin:
            print(json.dumps(eval(line, names)), flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
