"""Each kind of raw file, written here, gives back the scan that went into it."""

import h5py
import ismrmrd
import numpy as np
import pytest
import scipy.io
import torch
from support.scans import SLICES, coil_maps, header, lines, picture, scan, write_bart, write_fastmri, write_ismrmrd

import npn_demo as npn
from npn_demo.io.archive import Stored
from npn_demo.modalities.mri import arrange
from npn_demo.problems import inspect_file

VOLUME, KEPT = np.stack([scan(sample=name) for name in SLICES]), lines(48)


def read(file, **more):
    return npn.Source(measurement=file, **more).recording(npn.MRI())


def assert_holds(recording, kspace):
    np.testing.assert_allclose(np.squeeze(recording.y), np.squeeze(kspace), atol=1e-5)


def test_fastmri_reads_one_slice_and_crops_to_its_header(tmp_path, monkeypatch):
    volume = np.stack([scan(sample=name, tall=32) for name in SLICES])
    file, sizes, fetch = write_fastmri(tmp_path / "a.h5", volume * KEPT, (64, 40), mask=KEPT), [], Stored.__getitem__
    monkeypatch.setattr(Stored, "__getitem__", lambda *given: sizes.append((part := fetch(*given)).size) or part)
    recording = read(file, slice_number=3)
    assert_holds(recording, volume[2] * KEPT)
    assert sum(sizes) == volume[2].size + KEPT.size
    assert recording.slices == 3
    found = arrange(recording)
    assert picture(found.kspace)[found.window].shape == (64, 40)
    assert not found.warnings
    assert_holds(read(write_fastmri(tmp_path / "one coil.h5", volume[:, 0], (64, 40))), volume[1, 0])


def test_matlab_bart_and_torch_orders(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"scan": {"raw": VOLUME.transpose(2, 3, 0, 1), "TR": 5}})
    scipy.io.savemat(tmp_path / "b.mat", {"k_real": VOLUME[1].real, "k_imag": VOLUME[1].imag})
    torch.save({"y": torch.view_as_real(torch.tensor(VOLUME))}, tmp_path / "a.pt")
    write_bart(tmp_path / "a.cfl", VOLUME.transpose(2, 3, 1, 0).reshape(1, 64, 48, 4, *[1] * 9, 3))
    for name in ("a.mat", "b.mat", "a.pt", "a.cfl", "a.hdr"):
        assert_holds(read(tmp_path / name), VOLUME[1])
        contents = inspect_file(tmp_path / name)
        assert (contents.task, contents.is_full, contents.slices) == ("mri", True, 1 if name == "b.mat" else 3)


def test_echoes_are_not_coils(tmp_path):
    echoes = np.moveaxis(VOLUME[1], 0, -1)
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"images": echoes[:, :, None, None], "TE": [1, 2, 3, 4]}})
    assert_holds(recording := read(tmp_path / "a.mat"), echoes[..., 0])
    assert "Took echo 1 of 4." in recording.notes
    assert_holds(read(tmp_path / "a.mat", slice_number=3), echoes[..., 2])


def test_masks_and_maps_follow_the_slice_from_the_file_or_beside_it(tmp_path):
    masks, maps = np.stack([np.roll(KEPT, step) for step in range(3)]), coil_maps(4, (64, 48))
    np.savez(tmp_path / "a.npz", scan=VOLUME, mask=masks[:, None, None], sens=[maps, 2 * maps, 3 * maps])
    recording = read(tmp_path / "a.npz", slice_number=3)
    assert (recording.mask.ravel() == masks[2]).all()
    assert np.allclose(recording.coil_maps, 3 * maps)
    np.save(tmp_path / "mask.npy", KEPT)
    write_bart(tmp_path / "maps.cfl", np.moveaxis(maps, 0, -1)[:, :, None])
    found = arrange(read(tmp_path / "a.npz", companion=tmp_path / "mask.npy", coil_maps=tmp_path / "maps.cfl"))
    assert (found.mask == KEPT).all()
    assert found.coil_maps.shape == (1, 4, 64, 48)
    assert not found.warnings


def volume_scan():
    """3-D k-space (coils, 40, 48, 32) of an ellipsoid, and its images."""
    x, y, z = np.indices((40, 48, 32)) / np.reshape((40, 48, 32), (3, 1, 1, 1)) - 0.5
    images = (x**2 + y**2 + z**2 < 0.15) * (1 + np.sin(40 * x * y + 9 * z) / 3) * coil_maps(2, (40, 48))[..., None]
    axes = (1, 2, 3)
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes), images


def test_a_3d_scan_is_transformed_along_an_axis_that_is_fully_sampled(tmp_path):
    k, images = volume_scan()
    recording = read(write_bart(tmp_path / "full.cfl", np.moveaxis(k, 0, -1)), slice_number=12)
    np.testing.assert_allclose(picture(recording.y), np.linalg.norm(images[..., 11], axis=0), atol=1e-4)
    mask = np.random.default_rng(0).random((48, 32)) < 0.5
    mask[20:28, 12:20] = True
    hybrid = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(k * mask, 1), axis=1, norm="ortho"), 1)
    assert_holds(read(write_bart(tmp_path / "part.cfl", np.moveaxis(k * mask, 0, -1))), hybrid[:, 20])


def test_ismrmrd_with_noise_navigators_averages_repetitions_and_slices(tmp_path):
    noise = np.random.default_rng(0).standard_normal((4, 100)) + 0j
    readouts = [(noise, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, {}), (noise, ismrmrd.ACQ_IS_NAVIGATION_DATA, {"slice": 1})]
    for number, k in enumerate(VOLUME):
        for line in np.flatnonzero(KEPT):
            at = {"kspace_encode_step_1": line, "slice": number}
            readouts += [(k[..., line] + 0.02, None, {**at}), (k[..., line] - 0.02, None, {**at, "average": 1})]
            readouts += [(5 * k[..., line], None, {**at, "repetition": 1})]
    recording = read(write_ismrmrd(tmp_path / "a.h5", header((64, 48), (32, 48)), readouts))
    assert_holds(recording, VOLUME[1] * KEPT)
    np.testing.assert_allclose(recording.noise_scan, noise, atol=1e-6)
    assert (recording.slices, recording.field_of_view) == (3, (32, 48))
    assert recording.notes == ("Took slice 2 of 3.", "Took repetition 1 of 2.", "Took the mean of 2 averages.")


def test_ismrmrd_places_partial_echoes_and_keeps_a_separate_calibration_out_of_the_data(tmp_path):
    k, wanted = VOLUME[1], np.zeros_like(VOLUME[1])
    wanted[:, 10:, 8::2] = k[:, 10:, 8::2]
    readouts = [(k[:, 10:, n], None, {"kspace_encode_step_1": n - 8, "centre": 22}) for n in range(8, 48, 2)]
    flag = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
    readouts += [(3 * k[..., n], flag, {"kspace_encode_step_1": n - 8}) for n in range(16, 32)]
    extra = "<encodingLimits><kspace_encoding_step_1><center>16</center></kspace_encoding_step_1></encodingLimits>"
    extra += "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    recording = read(write_ismrmrd(tmp_path / "a.h5", header((64, 48), (64, 48), extra), readouts))
    assert_holds(recording, wanted)
    assert abs((recording.coil_maps.conj() * coil_maps(4, (64, 48))).sum(0))[20:44, 15:33].min() > 0.98


def test_ismrmrd_in_3d_and_off_the_grid(tmp_path):
    k, images = volume_scan()
    readouts = [
        (k[..., y, z], None, {"kspace_encode_step_1": y, "kspace_encode_step_2": z}) for y, z in np.ndindex(48, 32)
    ]
    recording = read(write_ismrmrd(tmp_path / "a.h5", header((40, 48, 32), (40, 48, 32)), readouts), slice_number=12)
    np.testing.assert_allclose(picture(recording.y), np.linalg.norm(images[..., 11], axis=0), atol=1e-4)
    with pytest.raises(npn.InputError, match=r"radial or spiral.*no trajectory"):
        read(write_ismrmrd(tmp_path / "b.h5", header((40, 48), (40, 48), trajectory="radial"), readouts[:2]))


def test_an_ambiguous_file_lists_its_arrays_and_takes_a_name(tmp_path):
    np.savez(file := tmp_path / "a.npz", before=VOLUME[0], after=VOLUME[1])
    contents = inspect_file(file)
    assert "'before' (4×64×48 complex64)" in contents.question
    assert set(contents.arrays) == {"before", "after"}
    assert inspect_file(file, "after").question is None
    assert_holds(read(file, array="after"), VOLUME[1])


def test_images_are_told_from_measurements(tmp_path):
    np.save(tmp_path / "stack.npy", abs(VOLUME).reshape(12, 64, 48))
    np.save(tmp_path / "alpha.npy", np.stack([abs(VOLUME[0, 0])] * 2, -1))
    np.savez(tmp_path / "ct.npz", sinogram=np.ones((40, 64)), angles=np.arange(40))
    assert not any(inspect_file(file).is_measurement for file in (npn.sample_path("cat"), tmp_path / "alpha.npy"))
    assert inspect_file(tmp_path / "stack.npy").slices == 12
    assert inspect_file(tmp_path / "ct.npz").task == "ct"


def test_a_bad_file_gets_one_line_with_its_cause(tmp_path):
    whole = write_fastmri(tmp_path / "whole.h5", VOLUME, (64, 48))
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[:50_000])
    (tmp_path / "empty.h5").touch()
    (tmp_path / "letter.h5").write_text("Dear colleague,\nhere is the scan.")
    with h5py.File(tmp_path / "wide.h5", "w") as out:
        out.create_dataset("kspace", (2, 4096, 4096), "c8")
    causes = {"cut.h5": "cut short", "empty.h5": "is empty", "letter.h5": "known format", "wide.h5": "32 and 1,024"}
    for name, cause in causes.items():
        for attempt in (read, inspect_file):
            with pytest.raises(npn.InputError, match=cause) as caught:
                attempt(tmp_path / name)
            assert "\n" not in str(caught.value)
            assert str(tmp_path) not in str(caught.value)
    with pytest.raises(npn.InputError, match="no slice 4"):
        read(whole, slice_number=4)
    with pytest.raises(npn.InputError, match="must be a complex array"):
        read(npn.sample_path("cat"))


def test_thin_slices_of_one_coil_are_not_coils_and_noisy_coils_are_not_slices(tmp_path):
    here, next_one = (scan(1, sample=name)[0] for name in ("brain-axial", "brain-coronal"))
    np.save(thin := tmp_path / "thin.npy", [here + share * (next_one - here) for share in (0, 0.08, 0.16, 0.24)])
    noise = np.random.default_rng(0).normal(0, 0.04, (2, 4, 128, 128))
    np.save(noisy := tmp_path / "noisy.npy", scan(4, (128, 128)) + noise[0] + 1j * noise[1])
    slices, coils = (npn.Source(measurement=file).recording(npn.MRI()) for file in (thin, noisy))
    assert [(each.slices, len(arrange(each).kspace)) for each in (slices, coils)] == [(4, 1), (1, 4)]
