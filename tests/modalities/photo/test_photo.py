"""Real photos, made here by SciPy and Pillow rather than by our own operators."""

import contextlib

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import binary_dilation, convolve, gaussian_filter

import npn_demo as npn
from npn_demo.io import with_longer_side
from npn_demo.modalities import Photo, calibrate
from npn_demo.solve import initial_method
from npn_demo.tasks import motion, shaken

pytestmark = pytest.mark.usefixtures("one_symmetry")
SHAKE, ANOTHER = (shaken(3, np.random.default_rng(seed)) for seed in (4, 7))


def quality(image, truth):
    return -10 * np.log10(np.mean((np.asarray(image).clip(0, 1) - truth) ** 2))


def noisy(image, sigma=0.005):
    return (image + sigma * np.random.default_rng(0).standard_normal(image.shape)).clip(0, 1)


def measured(task, y, mask=None, **settings):
    return calibrate(npn.Experiment(task, **settings), Photo.from_arrays(y, mask=mask))


def network(task, y, **more):
    problem = npn.from_measurement(npn.Experiment(task), y, **more)
    return problem.shown(problem.network)[0, 0].numpy()


@pytest.fixture(scope="module")
def scene(photo):
    return 0.05 + 0.8 * with_longer_side(photo, 160).mean(0).numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "factor", "gain"), [(npn.Deblur(2), 1, 2.5), (npn.SuperResolution(4, "gaussian"), 4, 2.5)]
)
@pytest.mark.usefixtures("rough_network")
def test_a_photo_whose_borders_do_not_wrap_is_restored_up_to_its_edges(task, factor, gain, photo):
    scene, inside = with_longer_side(photo, 160).numpy(), np.s_[:, 20:116, 32:112]
    truth, y = scene[inside], gaussian_filter(scene, (0, 2, 2))[inside][:, ::factor, ::factor]
    problem = npn.from_measurement(npn.Experiment(task, noise=0.004), torch.tensor(y))
    result = npn.solve(problem, iterations=15, gamma="tuned")
    given = y.repeat(factor, axis=1).repeat(factor, axis=2)
    assert quality(result.npn.image, truth) > quality(given, truth) + gain
    for edge in (np.s_[:, :4], np.s_[:, -4:], np.s_[:, :, :4], np.s_[:, :, -4:]):
        assert quality(result.npn.image[edge], truth[edge]) > quality(given[edge], truth[edge]) - 0.5
    assert result.truth is None
    assert result.npn.psnr == []
    assert result.gain is None
    assert len(result.npn.phi) == 15
    assert "no true image" in result.verdict
    assert result.problem.coverage is None


@pytest.mark.slow
def test_a_photo_that_pillow_made_small_beats_plain_enlargement_by_default(scene):
    small = Image.fromarray(scene).resize((40, 40), Image.Resampling.BICUBIC)
    enlarged = quality(small.resize((160, 160), Image.Resampling.BICUBIC), scene)
    assert quality(network(npn.SuperResolution(4), np.array(small)), scene) > enlarged + 1
    assert measured(npn.SuperResolution(4, "gaussian"), np.array(small)).task.kernel == "gaussian"
    assert "bicubic" in measured(npn.SuperResolution(4), np.array(small)).notes[0]


@pytest.mark.parametrize(
    ("blur", "given", "warning"),
    [
        (SHAKE, npn.Deblur(kernel=SHAKE), None),
        (motion(3, 30), npn.Deblur(3, "motion", 30), None),
        (npn.Deblur(2).taps(), npn.Deblur(2), None),
        (SHAKE, npn.Deblur(kernel=ANOTHER), "does not fit"),
        (motion(3, 30), npn.Deblur(3, "motion", 150), "does not fit"),
        (npn.Deblur(2).taps(), npn.Deblur(4), "does not fit"),
    ],
)
def test_only_a_kernel_that_does_not_fit_gets_a_warning(blur, given, warning, scene):
    warnings = measured(given, noisy(convolve(scene, blur))).warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.slow
@pytest.mark.parametrize("turn", [np.flip, np.transpose, np.fliplr, lambda taps: np.flip(taps)[:-1, :-1]])
def test_a_turned_kernel_is_turned_back(turn, scene):
    made = measured(npn.Deblur(kernel=turn(SHAKE)), noisy(convolve(scene, SHAKE)))
    np.testing.assert_allclose(made.task.taps(), npn.Deblur(kernel=SHAKE).taps(), atol=1e-6)
    assert "fits the photo better" in made.notes[-1]
    assert not made.warnings


@pytest.mark.parametrize(("sigma", "is_refused"), [(0, True), (1, True), (2, False), (3, False)])
def test_the_default_blur_is_refused_only_where_it_does_harm(sigma, is_refused, scene):
    y = noisy(gaussian_filter(scene[:64, 40:104], sigma))
    measured(npn.Deblur(sigma=2), y)
    with pytest.raises(npn.InputError, match="kernel, or set sigma") if is_refused else contextlib.nullcontext():
        measured(npn.Deblur(), y)


def test_a_small_photo_too_sharp_for_its_kernel_gets_a_warning(photo):
    small = np.array(Image.fromarray(photo[1].numpy()).resize((128, 128), Image.Resampling.BICUBIC))
    assert not measured(npn.SuperResolution(4, "bicubic"), small).warnings
    assert "sharper" in measured(npn.SuperResolution(4, npn.Deblur(3).taps()), small).warnings[0]


@pytest.mark.slow
def test_lamps_that_saturate_do_not_ring(scene):
    task, dark = npn.Deblur(3, "motion"), scene[30:126, 30:126]
    lit = dark.copy()
    lit[30:33, 30:34] = lit[60:63, 56:60] = 12
    away = ~binary_dilation(lit > 1, iterations=4)
    plain, with_lamps = (network(task, noisy(convolve(x, task.taps()))) for x in (dark, lit))
    assert quality(with_lamps[away], dark[away]) > quality(plain[away], dark[away]) - 1
    assert with_lamps[31, 31] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("task", "sigma"), [(npn.Deblur(1), 0.01), (npn.SuperResolution(2, "gaussian"), 0.04)])
def test_the_noise_is_estimated_unless_it_is_stated(task, sigma, photo):
    y = noisy(0.2 + 0.6 * gaussian_filter(photo[:, 100:260, 100:260].numpy(), (0, 1, 1)), sigma)
    y = y[:, :: task.enlargement, :: task.enlargement]
    assert measured(task, y).noise == pytest.approx(sigma, rel=0.25)
    stated = measured(task, y, noise=0.02)
    assert stated.noise == 0.02
    assert stated.noise_found == pytest.approx(sigma, rel=0.25)


def test_a_photo_that_is_cleaner_than_its_assumed_noise_gets_a_weaker_prior(scene):
    y, task = gaussian_filter(scene[:48, 60:108], 1.5), npn.Deblur(1.5)
    problems = (npn.from_measurement(npn.Experiment(task, **stated), y) for stated in ({}, {"noise": 0.006}))
    estimated, stated = (initial_method(problem.experiment, problem) for problem in problems)
    assert estimated.npn["strength"] < 0.6 * stated.npn["strength"]
    assert estimated.baseline["strength"] < 0.6 * stated.baseline["strength"]


@pytest.mark.slow
def test_a_large_photo_is_kept_whole_and_is_within_range():
    y = np.array(Image.fromarray(npn.load_sample("camera")[0].numpy()).resize((170, 16)))
    problem = npn.from_measurement(npn.Experiment(npn.SuperResolution(4, "bicubic")), y)
    assert problem.shown(problem.linear).shape == (1, 1, 64, 680)
    assert not any("Outside" in note or "central" in note for note in problem.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "most"), [("pnp-fista", 2048**2), ("dip", 512**2)])
def test_past_the_limit_the_middle_is_kept_and_a_note_says_so(solver, most, monkeypatch):
    monkeypatch.setattr("npn_demo.problems.source.pose", lambda experiment, measurement, weights: measurement)
    y = torch.full((1, 1800, 2700), 0.5)
    y[:, 890:910] = 0
    made = npn.from_measurement(npn.Experiment(npn.Inpainting(), solver=solver), y)
    assert 0.99 * most < made.y.numel() <= most
    assert made.H.room == 20 * made.H.shape[1]
    assert any("central" in note for note in made.notes)


@pytest.fixture(scope="module")
def scratched(scene):
    kept = np.ones((160, 120), bool)
    kept[40:43] = kept[:, 70:72] = kept[100:108, 20:28] = False
    return scene[:, :120], kept


@pytest.mark.slow
@pytest.mark.parametrize("habit", ["mask", "inverted mask", "mask in the settings", "black", "white", "files"])
def test_holes_are_found_however_they_are_given(habit, scratched, tmp_path):
    truth, kept = scratched
    task, y = (
        npn.Inpainting(kept if habit == "mask in the settings" else "random"),
        np.where(kept, truth, habit == "white"),
    )
    if habit == "files":
        for name, values in (("y.png", y), ("mask.png", kept)):
            Image.fromarray(np.rint(255 * values).astype("u1")).save(tmp_path / name)
        problem = npn.Source(measurement=tmp_path / "y.png", companion=tmp_path / "mask.png").problem(
            npn.Experiment(task)
        )
    else:
        problem = npn.from_measurement(npn.Experiment(task), y, mask={"mask": kept, "inverted mask": ~kept}.get(habit))
    assert np.array_equal(problem.H.kept, kept)
    assert not problem.warnings
    assert quality(problem.network[0, 0], truth) > 32


@pytest.mark.parametrize("white_is_kept", [True, False])
@pytest.mark.parametrize("damage", ["noise", "stain", "specks", "stamp on a page", "noisy zeros"])
def test_a_mask_is_read_the_way_that_the_photo_shows(damage, white_is_kept, scratched):
    (truth, kept), rng = scratched, np.random.default_rng(0)
    if damage == "specks":
        kept = rng.random(kept.shape) > 0.01
    elif damage == "noisy zeros":
        kept = rng.random(kept.shape) < 0.2
    elif damage == "stamp on a page":
        truth = np.where(truth > np.quantile(truth, 0.05), 1, truth)
    paint = {"noise": rng.uniform(0.6, 1, kept.shape), "specks": rng.integers(0, 2, kept.shape)}
    paint["noisy zeros"] = rng.normal(0, 0.1, kept.shape)
    y = np.where(kept, truth, paint.get(damage, 0.6 * (1 - truth) ** 2 + np.linspace(0, 0.3, kept.shape[1])))
    made = measured(npn.Inpainting(), y, kept == white_is_kept, noise=0.01)
    assert np.array_equal(made.H.kept, kept)


def test_a_mask_that_the_photo_cannot_settle_is_refused_unless_it_is_scattered(scratched):
    truth, kept = scratched
    with pytest.raises(npn.InputError, match="invert the mask"):
        measured(npn.Inpainting(), truth, ~kept)
    samples = np.random.default_rng(0).random(kept.shape) < 0.2
    assert np.array_equal(measured(npn.Inpainting(), truth, samples).H.kept, samples)


def test_a_photos_own_shadows_are_no_holes(scratched):
    truth, kept = scratched
    dark = np.rint(255 * (truth - 0.15).clip(0)) / 255
    assert (dark == 0).mean() > 0.05
    assert np.array_equal(measured(npn.Inpainting(), np.where(kept, dark, 1)).H.kept, kept)
    boxed = np.where(kept, truth, 1)
    boxed[120:140, 80:100] = 0
    for y in (dark, boxed, np.pad(truth, 20)):
        with pytest.raises(npn.InputError, match="Give a mask"):
            measured(npn.Inpainting(), y)


@pytest.mark.slow
def test_a_blurred_photo_may_have_holes_too(scratched):
    truth, kept = scratched
    y = noisy(gaussian_filter(truth, 1.5))
    assert quality(network(npn.Deblur(1.5), y * kept, mask=kept), truth) > quality(y, truth) + 2


@pytest.mark.parametrize(
    ("mask", "cause"), [(None, "Give a mask"), (np.ones((9, 9)), "match"), (np.zeros((40, 40)), "empty")]
)
def test_holes_that_cannot_be_told_name_the_cause(mask, cause):
    with pytest.raises(npn.InputError, match=cause):
        measured(npn.Inpainting(), np.full((40, 40), 0.5), mask)


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.Deblur(), npn.SuperResolution(3, "bicubic")])
@pytest.mark.parametrize("y", [torch.zeros(1, 40, 40), torch.ones(3, 20, 30), torch.full((1, 1, 3), 0.5)])
@pytest.mark.usefixtures("rough_network")
def test_a_blank_or_tiny_photo_comes_back_as_it_is(task, y):
    np.testing.assert_allclose(network(task, y).clip(0, 1), y.max(), atol=0.05)
