"""Training on full scans, from files that the tests write."""

import zipfile

import h5py
import numpy as np
import pytest
from support.sinograms import views

import npn_demo as npn
from npn_demo.tasks import ring_of_coils
from npn_demo.training import Request, TrainingImage, phantom, plan
from npn_demo.ui.serving import PUBLIC, Service, Visitor
from npn_demo.ui.tabs.train.checkpoints import CheckpointFolder
from npn_demo.ui.tabs.train.jobs import Choices, prepare

pytestmark = pytest.mark.usefixtures("short_validation")
TINY = ("--widths", "16,16", "--stages", 1, "--batch", 1, "--steps", 1)
MRI = npn.Experiment(npn.MRI("cartesian", 3))


def centred_fft(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))


def write_scan(path, seed, slices=1, coils=4, keep=slice(None), padding=0):
    """As fastMRI stores them. Returns each slice's root sum of squares."""
    rng = np.random.default_rng(seed)
    objects = np.stack([phantom(rng, head=True)[:128, :128] for _ in range(slices)])
    side = objects.shape[-1]
    images = objects[:, None, :: side // 64, :: side // 64][..., :64, :64] * ring_of_coils((64, 64), coils, rng)
    full = 1e-4 * centred_fft(images + 0.003 * rng.standard_normal((*images.shape, 2)) @ [1, 1j])
    kspace = np.zeros_like(full, np.complex64)
    kspace[..., keep] = full[..., keep]
    with h5py.File(path, "w") as file:
        file["kspace"] = np.pad(kspace, [(0, 0)] * 3 + [(padding, padding)])
    return np.linalg.norm(images, axis=1)


def planned(*images, **request):
    """Validated on the training images, so that all of them are in `train`."""
    return plan(Request(MRI, [*images], val=[*images], **request))


def test_the_target_is_the_scans_own_image_and_the_input_is_its_undersampled_data(tmp_path):
    (image,) = write_scan(tmp_path / "a.h5", 0, coils=10, padding=8)
    (scan,) = planned(tmp_path).train.images
    assert scan.images.shape == (8, 64, 64)
    assert np.corrcoef(scan.pixels.ravel(), image.ravel())[0, 1] > 0.99
    made = scan.measurement()
    assert (made.y[0, 0] != 0).float().mean() == pytest.approx(1 / 3, abs=0.03)
    assert (made.H.A(made.truth) - made.y).norm() < 0.1 * made.y.norm()


@pytest.mark.slow
def test_the_command_trains_on_a_zip_of_k_space_and_its_g_serves_a_real_scan(command, tmp_path):
    with zipfile.ZipFile(tmp_path / "scans.zip", "w") as archive:
        for seed, (name, keep) in enumerate({"a": slice(None), "b": slice(None), "thin": slice(0, None, 2)}.items()):
            write_scan(tmp_path / f"{name}.h5", seed, keep=keep)
            archive.write(tmp_path / f"{name}.h5", f"day 1/{name}.h5")
    status, printed, error = command("train", "--data", "scans.zip", *TINY)
    assert status == 0, error
    assert "1 images, and 1 held out" in printed
    assert "and the shipped one" in printed
    assert "'day 1/thin.h5': it is not a full scan" in error
    recipe = npn.load_checkpoint("g.safetensors").header.recipe
    assert (recipe.family, recipe.architecture.channels) == ("mri-complex", 2)
    assert command("train", "--data", "scans.zip", "--resume", "--steps", 2)[0] == 0
    source = npn.Source(measurement=tmp_path / "a.h5", undersample=True, weights=(tmp_path / "g.safetensors",))
    assert source.problem(MRI).g_relative_error < 1.2
    assert "Choose the task MRI" in command("train", "--task", "deblur", "--data", "scans.zip")[2]


def test_the_tab_holds_out_a_whole_volume_and_keeps_the_public_limit(tmp_path):
    files = [tmp_path / f"{name}.h5" for name in "ab"]
    for seed, file in enumerate(files):
        write_scan(file, seed, slices=3, coils=2)
    choices = Choices({"settings": {}}, "cascade", "minute", "scratch", "upload", files, "", 0, 0)
    made = prepare(choices, False, Visitor(), Service(PUBLIC), CheckpointFolder(tmp_path)).plan
    assert (len(made.train.images), len(made.val.images), made.recipe.architecture.channels) == (3, 3, 2)
    with pytest.raises(npn.InputError, match=r"no full scan.*limit"):
        planned(tmp_path, max_scan_bytes=100_000)


@pytest.mark.slow
def test_bare_sinograms_train_when_they_are_declared(command, tmp_path):
    (tmp_path / "scans").mkdir()
    for seed in range(2):
        np.save(tmp_path / f"scans/{seed}.npy", np.roll(views(np.arange(0, 180, 1.5), detectors=48), seed, 1))
    status, printed, error = command("train", "--task", "ct", "--size", 48, "--data", "scans", "--raw", *TINY)
    assert status == 0, error
    assert "and the shipped one" in printed, error
    header = npn.load_checkpoint("g.safetensors").header
    assert header.data == "2 raw slices supplied by the user."
    assert header.recipe.sensing.side == 48


def test_images_are_not_taken_for_scans(tmp_path):
    np.save(tmp_path / "image.npy", np.random.default_rng(0).random((64, 64)))
    taken = planned(tmp_path, npn.sample_path("cat")).train.images
    assert [type(image) for image in taken] == [TrainingImage] * 2
