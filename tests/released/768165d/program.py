"""A program written against release 768165d. It uses what that release's manual documents, and checks what it gets."""

import json
from pathlib import Path
from typing import ClassVar, Literal

import deepinv
import numpy as np
import torch
from pydantic import Field

import npn_demo as npn
from npn_demo.cli import main
from npn_demo.operators import Convolution
from npn_demo.operators.convolution import response_of
from npn_demo.solvers import SOLVERS
from npn_demo.solvers.base import Knob, Solver
from npn_demo.tasks import TASKS, Deblur, Task

brain, cat = npn.load_image(npn.sample_path("brain-axial")), npn.load_sample("cat")
assert npn.read_image(npn.sample_path("cat"), None, (0, 0, 0.5, 0.5), None).pixels.shape[0] == 3

# A simulation, with settings in order and by name.
experiment = npn.Experiment(npn.MRI("cartesian", 4, 1), "complement", None, 48, 0.01, 0, "pnp-fista", iterations=8)
result = npn.reconstruct(experiment, brain)
assert result.npn.psnr[-1] > result.baseline.psnr[0] and result.gain is not None and result.warnings == []
assert result.lead == result.npn.psnr[-1] - result.rival.psnr and result.rival.title
assert result.doubt.shape == result.truth.shape == result.linear.shape == result.network.shape == (1, 48, 48)
assert result.predicted_ciz[0] == 1 and isinstance(result.observed_ciz, list) and "dB" in result.verdict
assert result._repr_png_().startswith(b"\x89PNG")
assert [frame.iteration for frame in npn.stream(experiment.replace(iterations=2), brain)] == [1, 2]
assert [point.value for point in npn.sweep(experiment, brain, "gamma", [0.03, 0.3])] == [0.03, 0.3]
problem = npn.simulate(experiment.replace(snr=20), brain)
assert problem.shown(problem.network).shape == (1, 1, 48, 48) and problem.S.A(problem.truth).shape == problem.y.shape
chosen = npn.solve(problem, gamma="auto", iterations=4).choice
assert len(chosen.gammas) == len(chosen.errors) > 1
off = npn.solve(problem, solver="pnp-admm", gamma=0, iterations=3, strength=0.02, step=1, denoiser="tv")
assert torch.equal(off.npn.image, off.baseline.image)
for task in (npn.Inpainting("box", 0.9), npn.SuperResolution(2, "bicubic"), npn.Deblur(kernel=np.ones((3, 3)))):
    assert npn.reconstruct(npn.Experiment(task, size=32, iterations=2), cat).npn.psnr[-1] > 18
Path("experiment.json").write_text(experiment.model_dump_json())
assert npn.load_experiment("experiment.json") == experiment

# Real measurements, from arrays and from files.
image = npn.simulate(experiment, brain).truth[0, 0].numpy()
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image * np.exp(0.5j)), norm="ortho"))
scan = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 3)), kspace, undersample=True)
assert npn.solve(scan, iterations=4).npn.psnr[-1] > 20 and scan.notes
np.save("scan.npy", kspace)
source = npn.Source(measurement="scan.npy", undersample=True)
frame = next(npn.stream_problem(source.problem(npn.Experiment(npn.MRI())), gamma=0.1))
assert frame.npn.image.shape == (1, 48, 48) and np.iscomplexobj(npn.load_array("scan.npy"))
offsets = np.arange(48) - 23.5
sinogram = np.tile(np.sqrt((15**2 - offsets**2).clip(0)), (30, 1))
disc = npn.from_measurement(
    npn.Experiment(npn.CT()), sinogram, None, np.arange(30) * 6.0, axis=23.5, geometry=npn.FanBeam(400, 400, 1)
)
assert disc.truth is None and npn.solve(disc, iterations=2, gamma="tuned").gain is None

# One's own operator, and NPN inside a DeepInverse optimiser.
x = torch.from_numpy(image)[None, None]
mask = (torch.rand(1, 48, 48, generator=torch.Generator().manual_seed(0)) < 0.5).float()
H, S = (deepinv.physics.Inpainting((1, 48, 48), kept) for kept in (mask, 1 - mask))
own = npn.solve(npn.custom_problem(H, S, lambda y: S.A(x), H.A(x), x), gamma=1, iterations=5)
assert own.npn.psnr[-1] > own.baseline.psnr[-1] + 3
assert npn.NPNFidelity(S, lambda y: S.A(x), 1.0).grad(x, H.A(x), H).abs().max() < 1e-5


# A task and a solver of one's own, as the page on extending gave them.
class BoxBlur(Task):
    name: Literal["box-blur"] = "box-blur"
    width: int = Field(5, ge=2, le=15, title="Width", description="The side of the box, in pixels.")

    title: ClassVar = "Box blur"
    family: ClassVar = "photos"
    designs: ClassVar = ("complement",)
    space: ClassVar = "spectrum"
    photographic: ClassVar = True

    inverse = Deblur.inverse
    picture = Deblur.picture

    def operator(self, shape, seed, device):
        return Convolution(response_of(np.full((self.width, self.width), self.width**-2.0), shape), device)

    def describe(self, H):
        return f"{self.width}×{self.width}"

    @classmethod
    def draw(cls, rng, size):
        return cls(width=int(rng.integers(2, 16)))


def pnp_ista(data, setup):
    x = data.zeros()
    for _ in range(setup.iterations):
        x = setup.denoise(x - data.gradient(x) / data.lipschitz, setup.knobs["strength"])
        yield x


TASKS["box-blur"] = BoxBlur
SOLVERS["pnp-ista"] = Solver(pnp_ista, "PnP-ISTA", "FISTA with no momentum.", {"strength": Knob(0.02, 0.0005, 0.4)}, "")
boxed = npn.reconstruct(npn.Experiment(BoxBlur(width=3), size=32, solver="pnp-ista", iterations=6), cat)
assert boxed.npn.psnr[-1] > 20

# The command line, and errors.
main(["run", "--measurement", "scan.npy", "--undersample", "--iterations", "3", "--nifti", "--cfl", "--out", "out"])
assert {"npn.png", "npn.nii.gz", "npn.cfl", "curves.csv", "arrays.npz"} <= {file.name for file in Path("out").iterdir()}
assert json.loads(Path("out/run.json").read_text())["summary"]["npn"]["psnr"] > 15
main(["train", "--task", "mri", "--size", "32", "--steps", "2", "--widths", "8,8", "--stages", "2", "--out", "g.st"])
assert npn.reconstruct(experiment.replace(gamma=0.1), brain, npn.load_checkpoint("g.st")).npn.psnr[-1] > 15
main(["train", "--task", "mri", "--size", "32", "--steps", "1", "--from", "shipped", "--out", "further.st"])
try:
    npn.MRI(acceleration=99)
except npn.InputError as error:
    assert isinstance(error, ValueError) and issubclass(npn.DivergenceError, npn.InputError)
else:
    raise AssertionError("an acceleration of 99 was accepted")
