"""One object, scanned and saved in the ways that people do."""

import numpy as np
import pytest
import torch
from skimage.transform import radon
from support.sinograms import DISCS, decibels, picture, views

import npn_demo as npn
from npn_demo.io import with_longer_side
from npn_demo.modalities import Sinograms, calibrate

pytestmark = pytest.mark.usefixtures("rough_network")
CT = npn.Experiment(npn.CT())
ANGLES = np.arange(0, 180, 2.0)
TRUTH, NOISE = picture(64), 0.05
CLEAN = views(ANGLES, noise=NOISE)
COUNTS = 20000 * np.exp(-CLEAN / 12)
GAINS = 1 + 0.2 * np.sin(np.arange(64))
FAN = npn.FanBeam(45, 90, 1)


def posed(y, angles=ANGLES, experiment=CT, **options):
    return npn.from_measurement(experiment, y, angles=angles, **options)


def measured(y, angles=ANGLES, experiment=CT, **known):
    """`posed`, without the cost of S and G(y)."""
    return calibrate(experiment, Sinograms.from_arrays(y, angles=angles, **known))


def said(sentences, words):
    return any(words in sentence for sentence in sentences)


def is_right(problem, least=33):
    return decibels(problem.linear, TRUTH, fit=True) > least and not problem.warnings


def with_column(values, columns, level):
    values = values.copy()
    values[:, columns] = level
    return values


@pytest.mark.slow
@pytest.mark.parametrize(("angles", "radians"), [(np.arange(0, 180, 4.0), False), (np.arange(200, 320, 1.0), True)])
def test_a_sinogram_from_scikit_image_gives_the_slice(angles, radians):
    truth = with_longer_side(npn.load_sample("chest-heart"), 65)[0].numpy()
    sinogram = radon(truth, angles, circle=False, preserve_range=True)
    problem = posed(sinogram, np.deg2rad(angles) if radians else angles, CT.replace(size=65))
    assert decibels(npn.solve(problem, iterations=30, gamma="tuned").npn.image.clamp(0, 1), truth) > 25


@pytest.mark.slow
def test_a_clean_sinogram_keeps_its_level_and_its_noise_is_found():
    made = measured(CLEAN)
    assert decibels(made.linear, TRUTH) > 33
    assert not made.warnings
    assert not said(made.notes, "Multiplied")
    assert not said(made.notes, "Mended")
    noisy = views(ANGLES, noise=0.4)
    assert measured(noisy).noise == pytest.approx(0.4 / 8, rel=0.2)
    assert measured(noisy, experiment=CT.replace(noise=0.01)).noise == 0.01


def test_the_products_own_measurement_comes_back_as_it_was():
    simulated = npn.simulate(CT.replace(size=64), TRUTH)
    torch.testing.assert_close(posed(simulated.y, None, simulated.experiment).y, simulated.y, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    "angles",
    [
        ANGLES + 0.5,
        np.arange(100) * 111.246,
        np.random.default_rng(0).permutation(ANGLES),
        np.linspace(0, 360, 182),
        np.arange(90, -90, -2.0),
    ],
    ids=["half degrees", "golden", "shuffled", "full turn", "backwards"],
)
def test_angles_are_used_exactly_as_given(angles):
    made = measured(views(angles, noise=NOISE), angles)
    assert is_right(made)
    assert np.array_equal(made.H.angles, angles)


@pytest.mark.parametrize("angles", [np.linspace(0, 360, 182), np.arange(100) * 111.246], ids=["turn", "many turns"])
def test_radians_are_recognised(angles):
    made = measured(views(angles, noise=NOISE), np.deg2rad(angles).astype("f4"))
    assert is_right(made)
    assert said(made.notes, "radians")


@pytest.mark.parametrize(("span", "endpoint"), [(180, False), (180, True), (360, False), (360, True)])
def test_missing_angles_need_no_warning_if_the_data_shows_them(span, endpoint):
    angles = np.linspace(0, span, 60, endpoint=endpoint)
    made = measured(views(angles, noise=NOISE).T, None)
    assert np.allclose(made.H.angles, angles)
    assert not made.warnings


def test_missing_angles_get_a_warning_otherwise():
    made = measured(views(np.arange(0, 120, 1.5), noise=NOISE), None)
    assert said(made.warnings, "Give the angles")
    assert made.H.angles[-1] == 177.75


def test_angles_in_the_wrong_order_get_a_warning():
    assert said(measured(CLEAN, np.random.default_rng(0).permutation(ANGLES)).warnings, "Check the angles")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "fields", "note"),
    [
        (COUNTS.astype("u2"), {}, "no flat field"),
        (COUNTS / 20000, {}, "no flat field"),
        (COUNTS * GAINS, {"flat": 20000 * GAINS}, "the flat field"),
        (COUNTS * GAINS + 900, {"flat": np.tile(20000 * GAINS + 900, (5, 1)), "dark": 900}, "flat and dark"),
        (COUNTS + 3000, {"dark": np.full(64, 3000)}, "the dark field"),
        (COUNTS * np.linspace(1, 0.7, 90)[:, None], {}, "drifts"),
        (-np.log(COUNTS), {}, "zero level"),
        (np.log(COUNTS / 20000), {}, "sign"),
        (np.stack([0 * CLEAN, CLEAN, 0 * CLEAN], 1), {}, "slice 2 of 3"),
        (with_column(CLEAN, 25, 0), {}, "1 dead detector from the neighbours: 25"),
        (with_column(CLEAN, [40, 41, 42], 0), {}, "3 dead detectors"),
        (with_column(CLEAN, 25, np.inf), {}, "1 dead detector"),
        (with_column(COUNTS, 25, 0), {}, "1 dead detector"),
        (with_column(COUNTS, 25, 65535), {}, "1 dead detector"),
        (with_column(COUNTS, 25, 1 + CLEAN[:, 0]), {"flat": np.where(np.arange(64) == 25, 1, 20000)}, "1 dead"),
    ],
)
def test_raw_values_become_line_integrals_with_a_note(y, fields, note):
    made = measured(y, **fields)
    assert is_right(made, 32)
    assert said(made.notes, note)


@pytest.mark.parametrize("noise", [0, NOISE])
@pytest.mark.parametrize(
    "discs",
    [((0, 0, 0.8, 1), (0, 0, 0.74, -1)), ((0, 0, 0.03, 1),), ((-0.5, 0, 0.3, 1), (0.5, 0, 0.3, 1))],
    ids=["pipe", "wire", "pair"],
)
def test_thin_and_centred_objects_are_neither_dead_detectors_nor_counts(discs, noise):
    notes = measured(views(np.arange(30), discs=discs, noise=noise), np.arange(30)).notes
    assert not said(notes, "Mended")
    assert not said(notes, "counts")
    assert not said(notes, "sign")


@pytest.mark.parametrize(
    ("angles", "source", "axis"),
    [(ANGLES, None, 35.8), (ANGLES, None, 27.25), (np.arange(0, 360, 2), 90, 34.3), (np.arange(230), 90, 28.6)],
)
def test_the_axis_is_found(angles, source, axis):
    made = measured(views(angles, axis=axis, source=source, noise=NOISE), angles, geometry=source and FAN)
    (note,) = (note for note in made.notes if "rotation axis" in note)
    assert float(note.split("detector ")[1][:4]) == pytest.approx(axis, abs=0.15)
    assert is_right(made, 32)


def test_a_given_axis_is_used_and_a_wrong_one_gets_a_warning():
    y = views(ANGLES, axis=36, noise=NOISE)
    assert is_right(measured(y, axis=36))
    wrong = measured(y, axis=30)
    assert said(wrong.warnings, "puts it at 36.0")
    assert decibels(wrong.linear, TRUTH) < 22


def test_an_object_wider_than_the_detector_gets_a_warning_and_its_axis():
    angles = np.arange(0, 181, 2)
    made = measured(views(angles, size=110, axis=34.4, noise=NOISE), angles)
    assert said(made.warnings, "past the detector")
    assert said(made.notes, "detector 34.4")


@pytest.mark.slow
@pytest.mark.parametrize("source", [90, -90], ids=["below", "above"])
def test_a_fan_is_solved_on_its_own_rays(source):
    angles = np.arange(0, 360, 2.0)
    y = views(angles, source=source, noise=NOISE)
    assert is_right(posed(y, angles, geometry=FAN))
    assert decibels(posed(y, angles).linear, TRUTH, fit=True) < 30


def test_a_wide_detector_is_binned_and_very_many_views_are_averaged():
    angles = np.arange(1100) * 360 / 1100
    made = measured(views(angles, 200, noise=1), angles, CT.replace(size=64))
    assert said(made.notes, "Binned the 200 detectors to 64")
    assert len(made.H.angles) <= 361
    assert decibels(made.linear, TRUTH) > 33


@pytest.mark.slow
@pytest.mark.parametrize(("geometry", "source"), [(None, None), (FAN, 90)])
def test_undersampling_keeps_the_tasks_views_and_the_rest_reach_only_the_reference(geometry, source):
    angles = np.arange(0, 360, 1.0)
    y, experiment = 9000 * np.exp(-views(angles, axis=33, source=source, noise=NOISE) / 12), CT.replace(size=64)
    problem = posed(y, angles, experiment, geometry=geometry, undersample=True)
    assert problem.H.angles.tolist() == list(range(60))
    assert problem.experiment.task == CT.task
    placed = posed(y, angles, experiment, geometry=geometry, axis=33, undersample=True)
    assert decibels(placed.reference, TRUTH, fit=True) > 32
    y[60:] = 1.3 * np.roll(y[60:], 2, axis=1) + np.random.default_rng(1).normal(0, 90, y[60:].shape)
    other = posed(y, angles, experiment, geometry=geometry, undersample=True)
    assert torch.equal(other.y, problem.y)
    assert torch.equal(other.s_estimate, problem.s_estimate)
    assert other.experiment == problem.experiment
    assert not torch.allclose(other.truth, problem.truth, atol=0.01)


def test_only_a_dense_scan_with_no_wedge_missing_is_full():
    def is_full(y, **known):
        return Sinograms.is_full(Sinograms.from_arrays(y, **known))

    assert is_full(CLEAN, angles=ANGLES)
    assert is_full(CLEAN)
    assert not is_full(CLEAN[::3], angles=ANGLES[::3])
    assert not is_full(CLEAN, angles=ANGLES / 2)
    assert not is_full(CLEAN, angles=[1, 2])


@pytest.mark.slow
def test_npn_improves_on_its_baseline_for_a_fan_wedge_anywhere():
    angles = np.arange(215.5, 285)
    problem = posed(views(angles, source=90, noise=NOISE), angles, geometry=FAN)
    result = npn.solve(problem, iterations=30, gamma="tuned")
    assert decibels(result.npn.image, TRUTH) > decibels(result.baseline.image, TRUTH) > decibels(problem.linear, TRUTH)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (np.ones((50, 64)), {"angles": range(40)}, "one angle for each projection"),
        (np.zeros((60, 64)), {"angles": None}, "no signal"),
        (CLEAN * np.nan, {}, "NaN"),
        (CLEAN * 1j, {}, "complex"),
        (CLEAN[0], {}, "angles × detectors"),
        (CLEAN[:, :20], {}, "at least 32"),
        (np.ones((90, 5000), "u1"), {}, "limit of 4,096"),
        (CLEAN, {"angles": 0 * ANGLES}, "angles are the same"),
        (CLEAN, {"geometry": npn.FanBeam(10, 20, 1)}, "source would be inside the object"),
        (CLEAN, {"geometry": (400, 500, 1)}, "must be a FanBeam"),
        (CLEAN, {"axis": 64}, "between 0 and 63"),
        (COUNTS, {"flat": np.ones(50)}, "one value for each detector"),
        (COUNTS, {"flat": 100, "dark": 20000}, "swapped"),
        (CLEAN, {"angles": ANGLES / 2, "undersample": True}, "covers 90°"),
    ],
)
def test_a_scan_that_cannot_work_names_the_cause(y, options, cause):
    with pytest.raises(npn.InputError, match=cause):
        posed(y, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("made", "given", "advice"),
    [
        ({}, {"angles": 0.9 * ANGLES}, "1.1 times as far apart"),
        ({}, {"geometry": FAN}, "a parallel beam"),
        ({"source": 90}, {}, "a fan beam"),
    ],
)
def test_a_wrong_geometry_gets_a_warning_that_names_a_better_one(made, given, advice):
    discs = (*DISCS, (0.55, -0.55, 0.18, 1))
    assert said(measured(views(ANGLES, discs=discs, noise=NOISE, **made), **given).warnings, advice)


def test_angles_that_the_data_rules_out_are_refused():
    with pytest.raises(npn.InputError, match=r"0\.5 times as far apart"):
        measured(views(ANGLES, discs=(*DISCS, (0.55, -0.55, 0.18, 1)), noise=NOISE), 2 * ANGLES)
