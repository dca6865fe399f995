"""G's size is set low here, so that a small scan takes the path of a large one."""

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import torch
from scipy.ndimage import gaussian_filter
from support.sinograms import decibels, picture, views

import npn_demo as npn
from npn_demo.modalities.ct import full_size
from npn_demo.modalities.ct.counts import can_tell_stripes, without_rings
from npn_demo.modalities.ct.sinogram import Sinogram
from npn_demo.operators import Binned, LargeProjections, Projections, Stack, projector

CT, CPU = npn.Experiment(npn.CT(), gamma="tuned"), torch.device("cpu")
HALF_TURN = np.arange(180.0)


@pytest.fixture(autouse=True)
def small_g(monkeypatch):
    monkeypatch.setattr(full_size, "COARSE_SIZE", 48)


def saved(folder, sinogram, angles):
    np.savez(folder / "scan.npz", sinogram=sinogram, angles=angles)
    return folder / "scan.npz"


@pytest.mark.slow
def test_discs_have_their_attenuation_per_millimetre_even_beside_a_slice_of_air(command, tmp_path):
    pitch, attenuations = 0.25, (0.08, 0.04, 0)
    disc = pitch * views(HALF_TURN, 80, axis=42.3, discs=[(0.1, 0, 0.6, 1)])
    counts = np.random.default_rng(0).poisson([1e5 * np.exp(-mu * disc) for mu in attenuations])
    with h5py.File("scan.h5", "w") as file:
        file.update({"exchange/data": counts.swapaxes(0, 1), "exchange/theta": HALF_TURN, "x_pixel_size": 1e3 * pitch})
        file["x_pixel_size"].attrs["units"] = "um"
    status, printed, said = command("restore", "scan.h5", "--out", "x.nii.gz")
    image = nibabel.load("x.nii.gz")
    assert status == 0
    assert "attenuation per mm" in printed
    assert "γ" not in said
    assert "NPN" not in said
    assert image.shape == (80, 80, 3)
    assert image.header.get_zooms() == (pitch,) * 3
    assert image.get_fdata()[32:56, 28:52].mean((0, 1)) == pytest.approx(attenuations, rel=0.03, abs=3e-4)
    assert np.abs(image.get_fdata()[..., 2]).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("source", [None, 200])
def test_with_views_missing_the_full_size_image_beats_the_small_one_enlarged(source, tmp_path):
    angles = np.arange(0, 180 if source is None else 360, 4.0)
    file = saved(tmp_path, views(angles, 96, source=source, noise=0.02), angles)
    scan = npn.Source(measurement=file, geometry=source and npn.FanBeam(source, 2 * source, 2))
    result, small = npn.restore(CT, scan), npn.restore(CT.replace(size=48), scan)
    assert result.image.shape == (1, 96, 96)
    assert result.spacing == (source and (1, 1, 1))
    assert not result.warnings
    enlarged = torch.nn.functional.interpolate(small.image[None], (96, 96), mode="bicubic") / (1 if source else 2)
    assert decibels(result.image, picture(96)) > max(decibels(enlarged, picture(96)) + 1, 30)


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_a_folder_of_projections_is_one_scan(command, tmp_path):
    (folder := tmp_path / "frames").mkdir()
    for number, view in enumerate(views(HALF_TURN, 40)):
        tifffile.imwrite(folder / f"proj_{number}.tif", np.outer([1, 2, 3, 4, 5, 6], view).astype(np.float32))
    np.savetxt(folder / "angles.txt", HALF_TURN)
    assert "photos or projections" in command("restore", "frames")[2]
    assert command("restore", "frames", "--slices", "2:3", "--gamma", "tuned", "--out", "x.tif")[0] == 0
    assert all(
        decibels(each / level, picture(40)) > 27 for each, level in zip(tifffile.imread("x.tif"), (2, 3), strict=True)
    )


def test_stripes_go_and_a_clean_scan_of_a_pipe_about_the_axis_stays():
    rng, clean = np.random.default_rng(1), views(HALF_TURN, 200, noise=0.05)
    stripes = 0.3 * rng.standard_normal(200)
    stripes[[10, 88, 150]] += 3
    mended = without_rings(Sinogram(clean + stripes, HALF_TURN), 99.5).views
    assert np.diff(mended - clean).std() < 0.4 * np.diff(stripes).std()
    pipe = views(HALF_TURN, 200, discs=[(0, 0, 0.7, 1), (0, 0, 0.6, -1)], noise=0.05)
    for sound in (clean, pipe):
        assert np.abs(without_rings(Sinogram(sound, HALF_TURN), 99.5).views - sound).max() < 0.01 * sound.max()
    assert can_tell_stripes(HALF_TURN)
    assert not can_tell_stripes(HALF_TURN[:60])


@pytest.mark.parametrize("source", [None, 80.0])
def test_the_projector_is_the_same_in_blocks_and_nearly_so_unstored(source, monkeypatch):
    angles = np.array([0, 13.3, 41, 100, 205, 301])
    H, x = Projections(angles, 40, CPU, source), torch.tensor(gaussian_filter(picture(40), 1)).float()[None, None]
    monkeypatch.setattr(projector, "_BLOCK", 4000)
    blocks = LargeProjections(angles, 40, CPU, source, stored=True)
    monkeypatch.setattr(projector, "MOST_STORED", 0)
    traced, y = LargeProjections(angles, 40, CPU, source, stored=True), H.A(x)
    assert len(blocks.projector.blocks) > 1
    assert isinstance(traced.projector, projector.TracingProjector)
    for other, tolerance in ((blocks, 1e-5), (traced, 0.05)):
        assert torch.allclose(other.A(x), y, atol=1e-4)
        for back in (lambda A: A.A_adjoint(y), lambda A: A.filtered_back_projection()(y)):
            assert (back(other) - back(H)).norm() < tolerance * back(H).norm()


def test_a_binned_s_sees_the_block_means_and_its_step_is_safe():
    H = LargeProjections(np.arange(0, 90.0, 2), 64, CPU, None, stored=True)
    coarse = Projections(H.angles, 32, CPU).complement()
    S, x = Binned(coarse, 64), H.probe()
    assert torch.allclose(S.A(x), 2 * coarse.A(torch.nn.functional.avg_pool2d(x, 2)), atol=1e-4)
    assert (S.A(x) ** 2).sum().item() == pytest.approx((x * S.A_adjoint(S.A(x))).sum().item(), rel=1e-3)
    for gamma in (0.05, 1.0, 5.0):
        stack = Stack(H, S, (gamma,))
        for _ in range(15):
            x = stack.normal(x / x.norm())
        assert 0.5 * stack.norm < x.norm() < 1.05 * stack.norm
