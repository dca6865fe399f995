"""Each step of the tour, run as the page would run it, against what its text claims."""

import functools
import json
import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import npn_demo as npn
from benchmarks.server import ROOT
from npn_demo.problems.flat import from_flat
from npn_demo.training.datasets import built_in
from npn_demo.training.loop import Trainer
from npn_demo.training.presets import preset_recipe
from npn_demo.ui.glossary import as_markdown, load_glossary
from npn_demo.ui.lessons import load_exercises, load_lessons
from npn_demo.ui.widget import STATIC

LESSONS = {lesson.name.replace("-", "_"): lesson for lesson in load_lessons()}


class Shown:
    """A scene's problem and run, each worked out once, and only if a claim looks at it."""

    def __init__(self, settings, image):
        self.problem = npn.Source(sample=image).problem(from_flat(json.loads(settings)))

    @functools.cached_property
    def run(self):
        return npn.solve(self.problem)

    def psnr(self, name):
        return self.run.references[name]["psnr"] if name in self.run.references else getattr(self.run, name).psnr[-1]


shown = functools.cache(Shown)


def hole(before, after):
    problem = after.problem
    invisible = problem.H.null_part(problem.truth)
    assert invisible.norm() > 0.2 * problem.truth.norm() and problem.H.A(invisible).norm() == 0
    return "Nothing at all"


def scanner(before, after):
    problem = after.problem
    invisible = problem.H.null_part(problem.truth)
    assert invisible.norm() > 0.1 * problem.truth.norm() and problem.H.A(invisible).norm() < 1e-4
    assert (invisible.abs() > 1e-3).float().mean() > 0.9
    return "We do, but not the scanner"


def data_alone(before, after):
    run = after.run
    assert run.baseline.residual[0] < 1e-2 * run.problem.y.square().sum() and np.ptp(run.baseline.psnr) < 0.05
    assert after.psnr("baseline") == pytest.approx(after.psnr("linear"), abs=0.05)
    return "Nothing"


def prediction(before, after):
    assert 0.1 < after.problem.g_relative_error < 0.6
    return "Much of it"


def three_parts(before, after):
    linear, network, final = map(after.psnr, ("linear", "network", "npn"))
    assert network - linear > 3 * abs(final - network)
    return "G's prediction"


def race(before, after):
    at = LESSONS["race"].after.iteration
    assert f"after {at} iterations" in LESSONS["race"].question
    assert after.run.npn.psnr[at - 1] > after.run.baseline.psnr[at - 1] + 1
    return "NPN"


def gamma(before, after):
    assert before.psnr("npn") == pytest.approx(before.psnr("baseline"), abs=0.15)
    to_network, to_baseline = (abs(after.psnr("npn") - after.psnr(name)) for name in ("network", "baseline"))
    assert to_network < min(0.4, to_baseline)
    assert shown(json.dumps({"task": "mri"}), None).psnr("npn") > max(before.psnr("npn"), after.psnr("npn"))
    return "Near the network alone"


def ciz(before, after):
    assert (before.problem.g_relative_error, after.problem.g_relative_error) == pytest.approx((0.6, 0.05), abs=1e-3)
    assert len(after.run.predicted_ciz) > len(before.run.predicted_ciz) + 1 > 1
    return "It grows"


def choosing_s(before, after):
    assert before.problem.g_relative_error < 0.7 and after.problem.g_relative_error > 0.9
    assert after.problem.s_estimate.norm() < 0.5 * after.problem.s_truth.norm()
    assert max(before.problem.leakage, after.problem.leakage) < 1e-4
    return "Almost nothing"


def failure(before, after):
    assert after.psnr("npn") < after.psnr("baseline") - 0.3 and np.ptp(after.run.npn.psnr[-10:]) < 0.1
    return "The baseline"


def auto(before, after):
    assert after.run.npn.settings["gamma"] < before.run.npn.settings["gamma"]
    assert after.psnr("npn") > before.psnr("npn") + 0.2 and after.psnr("npn") > after.psnr("baseline") - 0.3
    return "Yes"


def your_own(before, after):
    error = gaussian_filter((after.run.npn.image - after.run.truth).square()[0].numpy(), 1.5) ** 0.5
    assert np.corrcoef(after.run.doubt.flatten(), error.flatten())[0, 1] > 0.5
    return "Where the result is doubtful"


CLAIMS = [hole, scanner, data_alone, prediction, three_parts, race, gamma, ciz, choosing_s, failure, auto, your_own]


def test_every_step_has_a_checked_claim_and_quotes_only_what_the_page_can_read():
    assert list(LESSONS) == [claim.__name__ for claim in CLAIMS]
    readable = set(re.findall(r"^    (\w+): ", (STATIC / "tour/readings.js").read_text(), re.MULTILINE))
    for lesson in LESSONS.values():
        quoted = re.findall(r"\{(?:before\.)?([^}]*)\}", lesson.setting + lesson.answer)
        assert quoted and set(quoted) <= readable, lesson.name


@pytest.mark.parametrize("claim", CLAIMS)
def test_the_claim_holds(claim):
    lesson = LESSONS[claim.__name__]
    scenes = (shown(json.dumps(scene.settings), scene.image) for scene in (lesson.before, lesson.after))
    assert claim(*scenes) == lesson.options[lesson.right]


def exercise(words):
    (found,) = (each for each in load_exercises() if words in each["question"])
    return from_flat(found["settings"])


def test_the_exercises_open_and_their_figures_hold():
    assert all(from_flat(each["settings"]) and each["answer"] for each in load_exercises())
    quarter, blur, coils, random = (
        npn.Source().problem(exercise(words)) for words in ("how many dimensions", "deblurring", "eight coils", "QR")
    )
    assert quarter.S.rows == pytest.approx(12_288, rel=0.01)
    assert blur.leakage == pytest.approx(0.25, abs=0.005) and coils.leakage > 0.05
    principal = npn.Source().problem(exercise("QR").replace(s_design="principal"))
    assert 0.05 < random.coverage < 0.2 and principal.coverage > 0.5


def test_training_falls_below_90_per_cent_in_a_few_dozen_steps(tmp_path):
    recipe = preset_recipe("mri", exercise("Train a G")).replace(steps=400, seconds=None)
    trainer = Trainer(recipe, *built_in("mri").split(0), tmp_path / "g")
    assert trainer.validate().relative_error == pytest.approx(1, abs=1e-3)
    assert next(step for step in trainer if step.validation and step.validation.relative_error < 0.9).step <= 60


def test_the_manual_has_the_page_s_glossary_and_no_spelling_has_two_meanings():
    assert (ROOT / "docs/glossary.md").read_text(encoding="utf-8") == as_markdown(), "Run python -m scripts.glossary"
    spellings = [spelling for term in load_glossary().values() for spelling in term["spellings"]]
    assert len(spellings) == len(set(spellings)) and {"NPN", "H", "S", "G", "γ", "CIZ"} <= set(spellings)
