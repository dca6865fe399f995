"""A GPU beside this machine's processor: a run, a batch of images, and training."""

from collections.abc import Iterator
from functools import partial

from npn_demo.core.device import get_device

from .jobs import ROOT, doing_jobs
from .pairs import Pair

_JOBS = {  # on the GPU, and on the processor
    "A default run: MRI": ("run(npn.MRI(), 'brain-axial')",) * 2,
    "A default run: CT": ("run(npn.CT(), 'chest-heart')",) * 2,
    "`evaluate`, for each image": tuple(f"evaluate(npn.MRI(), 'brain-axial', {count})" for count in (64, 8)),
    "Training for one H, for each image": tuple(f"train(npn.MRI(), {steps})" for steps in (100, 3)),
    "Training for every H, for each image": tuple(f"train(None, {steps}, family='mri')" for steps in (100, 3)),
}


def pairs(remarks: list[str]) -> Iterator[Pair]:
    if (device := get_device()).type == "cpu":
        remarks.append("No GPU was used, so every figure is the processor's.")
        return
    with doing_jobs(ROOT) as ours, doing_jobs(ROOT, "cpu") as theirs:
        for title, calls in _JOBS.items():
            there, here = (
                partial(lambda do, call: do(call)["wall"], *both) for both in zip((ours, theirs), calls, strict=True)
            )
            yield Pair(f"{title}: {device} / the processor", there, here, slow=not title.startswith("A default run"))
