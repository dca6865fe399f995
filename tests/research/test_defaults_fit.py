import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.research import defaults
from npn_demo.research.defaults import fitting, refitted, run_trials
from npn_demo.research.defaults.cameras import UNSEEN, centres, sampling
from npn_demo.research.defaults.cases import draw_noise, draw_task
from npn_demo.solve import Model, load_model, shipped_model

BY_HAND = [{"where": "scanner", "why": "A test.", "laws": {"dip baseline strength": {"1": -1}}}]


def made_up_trials(kinds, best):
    """Trials of one setting, DIP's strength, in which PSNR is a parabola around `best(features)`."""
    rng, trials = np.random.default_rng(0), []
    for number in range(60):
        kind = kinds[number % len(kinds)]
        features = {kind: 1.0, "noise": rng.uniform(-2, 2), "missing": rng.uniform(-1, 1)}
        logarithms = np.log(best(features)) + rng.normal(rng.normal(0, 0.3), 0.6, 12)
        last = (30 - 2 * (logarithms - np.log(best(features))) ** 2).tolist()
        settings = np.exp(logarithms)[:, None].tolist()
        known = {"solver": "dip", "side": "baseline", "kind": kind, "features": features}
        trials.append(known | {"settings": settings, "last": last, "peak": last})
    return trials


def strength(model, **features):
    return model.settings("dip", "baseline", features)["strength"]


@pytest.mark.slow
def test_the_fit_finds_a_known_law_and_moves_no_other_task_and_nothing_that_was_set_by_hand(monkeypatch):
    monkeypatch.setattr(fitting, "_minimised", functools.partial(fitting._minimised, steps=100))
    trials = made_up_trials(["ct", "mri"], lambda f: 0.15 * np.exp(0.7 * f["noise"] + 0.5 * f.get("ct", 0)))
    before = Model({"dip baseline strength": {"1": -0.5, "noise": 0.4, "deblur": 0.2}}, BY_HAND)
    model = refitted(before, trials, print)
    assert strength(model, deblur=1, noise=1) == strength(before, deblur=1, noise=1)
    assert strength(model, mri=1, noise=-1.5) == pytest.approx(0.15 * np.exp(-1.05), rel=0.15)
    assert strength(model, ct=1, noise=1.5, missing=0.8) == pytest.approx(0.15 * np.exp(1.55), rel=0.15)
    assert strength(model, ct=1, noise=1.5, scanner=1) == pytest.approx(0.3 / np.e, rel=0.01)


def test_a_trial_records_what_each_run_gives_and_starts_at_the_defaults(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=4)
    problem = npn.simulate(experiment, brain)
    baseline, ours = run_trials(problem, experiment, shipped_model(), 2, np.random.default_rng(0))
    assert (len(baseline["last"]), len(ours["last"])) == (6, 8)
    assert baseline["last"][0] == pytest.approx(npn.solve(problem).baseline.psnr[-1], abs=0.02)
    level, momentum, gamma = ours["settings"][5]
    knobs = f"strength:{level},momentum:{momentum},start:1,spin:1"
    again = npn.solve(problem, tuned=f"pnp-fista/{knobs}/{knobs},gamma:{gamma}")
    assert ours["last"][5] == pytest.approx(again.npn.psnr[-1], abs=0.02)


def test_settings_are_drawn_out_to_the_ends_of_each_control():
    rng = np.random.default_rng(0)
    tasks, levels = [draw_task(npn.Deblur, rng) for _ in range(60)], [draw_noise(rng) for _ in range(60)]
    assert {0.5, 10} < {task.sigma for task in tasks}
    assert {task.kernel for task in tasks} == {"gaussian", "motion", "disc"}
    assert (min(levels), max(levels)) == (0, 0.1)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network", "few_iterations")
def test_the_command_adds_to_its_trials_and_loses_no_earlier_model(command):
    Path("thumbnails").mkdir()
    for name in ("cat", "camera"):
        shutil.copy(npn.sample_path(name), "thumbnails")
    words = ("evaluate", "--tune-all", "--thumbnails", "thumbnails", "--solver", "sparse-fista", "--minutes", 0.001)
    assert command(*words)[0] == 0
    assert load_model(Path("defaults.json")) == shipped_model()
    Path("defaults.json").write_bytes(Model(shipped_model().fitted, BY_HAND).to_json())
    status, _, error = command(*words)
    assert status == 0
    assert "problems are too few" in error
    assert load_model(Path("defaults.json")).by_hand == BY_HAND
    (log,) = Path().glob("*.jsonl")
    assert [json.loads(line)["side"] for line in log.read_text().splitlines()] == ["baseline", "npn"] * 2


def test_sampling_at_the_centres_gives_the_image_and_a_pixel_across_gives_its_neighbour():
    x = torch.rand(2, 3, 6, 10, generator=torch.Generator().manual_seed(0))
    assert torch.allclose(sampling(centres(6, 10))(x), x, atol=1e-5)
    assert torch.allclose(sampling(centres(6, 10) + 2 / 10)(x)[..., :-1], x[..., 1:], atol=1e-5)


@pytest.mark.parametrize("kind", UNSEEN)
def test_an_unseen_camera_is_linear_and_hides_part_of_the_image(kind):
    basis = torch.eye(256).view(256, 1, 16, 16)
    camera = kind(basis[:1], np.random.default_rng(0))
    matrix, x = camera(basis).flatten(1), torch.linspace(0, 1, 256)
    assert torch.allclose(camera(x.view(1, 1, 16, 16)).flatten(), x @ matrix, atol=1e-4)
    assert 50 < torch.linalg.matrix_rank(matrix, rtol=0.05) < 230


def test_limit_bounds_the_images_that_are_tuned_on(command, monkeypatch):
    np.save("thumbnails.npy", np.random.default_rng(0).integers(256, size=(16, 32, 32), dtype=np.uint8))
    counts = []
    monkeypatch.setattr(defaults, "rebuild", lambda sets, *_: counts.append(len(sets.all_to_tune_on("single-pixel"))))
    for limit in ((), ("--limit", 2)):
        assert command("evaluate", "--tune-all", "--thumbnails", "thumbnails.npy", *limit)[0] == 0
    assert counts == [4, 2]
