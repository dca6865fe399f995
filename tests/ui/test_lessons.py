"""Each step of the tour, run as the page would run it, against what its text claims.

A card quotes its figures from the run on show. So a test checks only the claim, which must survive new weights or
defaults: an order, or which of the card's options is nearest.
"""

import functools
import re
from collections import deque

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

import npn_demo as npn
from benchmarks.server import ROOT
from npn_demo.io import default_sample
from npn_demo.operators import missing_share, unseen_directions
from npn_demo.problems import from_flat
from npn_demo.solve import finish, planting
from npn_demo.studies import benefit
from npn_demo.studies.benefit import read_margins
from npn_demo.studies.toy import Scene, World
from npn_demo.tasks import pack
from npn_demo.training import Trainer, built_in, preset_recipe
from npn_demo.ui.bundling import load_glossary
from npn_demo.ui.inputs import OPENING, sample_source
from npn_demo.ui.lessons import READINGS, load_course, load_exercises, load_lessons
from npn_demo.ui.tabs.geometry import toy_steps
from npn_demo.ui.widget import STATIC
from scripts.glossary import glossary_markdown

SHIPPED = ("mri", "deblur", "super-resolution", "inpainting", "ct", "single-pixel")
COURSE = load_course(ROOT / "docs/course")
LESSONS = {lesson.name.replace("-", "_"): lesson for lesson in (*load_lessons(), *COURSE.lessons)}


class Shown:
    """A scene's problem and run, each worked out once, and only if a claim looks at it."""

    def __init__(self, experiment, image):
        self.problem = sample_source(image, COURSE.samples).problem(experiment)

    @functools.cached_property
    def run(self):
        return npn.solve(self.problem)

    def psnr(self, name):
        return self.run.references[name]["psnr"] if name in self.run.references else getattr(self.run, name).psnr[-1]

    def distance_to(self, image):
        return (self.run.npn.image - image).norm()

    def kept(self, details):
        """NPN's share of each."""
        return [shares[1] for shares in finish(planting.steps(self.run, details)).kept]


_shown = functools.cache(Shown)


def shown(settings, image):
    """One `Shown` for all the scenes and exercises that are the same run."""
    experiment = from_flat(settings)
    return _shown(experiment, image or default_sample(experiment.task))


def set_up(words, **changes):
    """The exercise that has these words, after the changes that it asks for."""
    (found,) = (each for each in (*load_exercises(), *COURSE.exercises) if words in each["question"])
    return shown(found["settings"] | changes, found["image"])


def hole(before, after):
    problem = after.problem
    invisible = problem.H.null_part(problem.truth)
    assert invisible.norm() > 0.2 * problem.truth.norm()
    assert problem.H.A(invisible).norm() == 0
    return "Nothing at all"


def scanner(before, after):
    problem = after.problem
    invisible = problem.H.null_part(problem.truth)
    assert invisible.norm() > 0.1 * problem.truth.norm()
    assert problem.H.A(invisible).norm() < 1e-4
    assert (invisible.abs() > 1e-3).float().mean() > 0.9
    return "Only the image"


def data_alone(before, after):
    run = after.run
    assert run.baseline.residual[0] < 1e-2 * run.problem.y.square().sum()
    assert np.ptp(run.baseline.psnr) < 0.05
    assert after.psnr("baseline") == pytest.approx(after.psnr("linear"), abs=0.05)
    return "Nothing"


def prediction(before, after):
    assert 0 < after.problem.g_relative_error < 0.5**0.5  # G gets over half of the missing energy
    return "Much of it"


def three_parts(before, after):
    linear, network, final = map(after.psnr, ("linear", "network", "npn"))
    assert network - linear > 5 * abs(final - network)
    return "What the network adds"


def race(before, after):
    at = LESSONS["race"].after.iteration
    assert f"after {at} iterations" in LESSONS["race"].question
    assert after.run.npn.psnr[at - 1] > after.run.baseline.psnr[at - 1]
    return "NPN's"


def gamma(before, after):
    assert before.distance_to(before.run.baseline.image) == 0
    others = after.run.truth, after.run.baseline.image
    assert after.distance_to(after.run.network) < min(map(after.distance_to, others))
    tuned = shown({"task": "mri"}, None)
    assert before.run.npn.settings["gamma"] < tuned.run.npn.settings["gamma"] < after.run.npn.settings["gamma"]
    assert tuned.run.npn.settings["gamma"] < 0.5
    assert tuned.psnr("npn") > before.psnr("npn")
    return "The network's own image"


def ciz(before, after):
    assert (before.problem.g_relative_error, after.problem.g_relative_error) == pytest.approx((0.4, 0.05), abs=1e-3)
    assert "from 40% to 5%" in LESSONS["ciz"].question
    assert after.psnr("npn") > before.psnr("npn")
    assert len(after.run.predicted_ciz) > len(before.run.predicted_ciz) > 0
    return "It grows"


def choosing_s(before, after):
    assert after.problem.g_relative_error > max(before.problem.g_relative_error, 0.85)
    assert after.problem.s_estimate.norm() < 0.5**0.5 * after.problem.s_truth.norm()
    S = after.problem.S
    assert after.problem.task.picture_space(S, after.problem.truth)[0][S.reach() > 0].min() >= 0.3
    assert max(before.problem.leakage, after.problem.leakage) < 1e-4
    return "Very little"


def failure(before, after):
    needles = LESSONS["failure"].after.details
    ((first, last),), sizes = unseen_directions(after.problem.H), [each.ink(128, 128).sum() for each in needles]
    assert needles[0].angle < first < needles[1].angle < last
    assert sizes[0] == pytest.approx(sizes[1], rel=0.03)
    (_, along), (baseline_across, across) = finish(planting.steps(after.run, needles)).kept
    assert along > 0.5 > max(across, baseline_across)
    assert re.findall(r"is (kept|lost)", LESSONS["failure"].answer) == ["kept", "lost"]
    assert not after.run.warnings
    return "Only one"


def auto(before, after):
    assert before.run.npn.settings["gamma"] == 50
    assert before.psnr("npn") < before.psnr("baseline")
    assert after.run.npn.settings["gamma"] < before.run.npn.settings["gamma"]
    assert after.psnr("npn") > (before.psnr("npn") + before.psnr("baseline")) / 2  # most of the loss is won back
    return "Yes, from the measurement"


def benefit_map(before, after):
    experiment = after.problem.experiment
    amounts, noises = benefit.amounts_of(experiment.task), benefit.NOISE_LEVELS
    corners = [benefit.Cell(amounts[row], noises[column]) for row in (0, -1) for column in (0, -1)]
    cells = benefit.ready_made(experiment, npn.Source()) or finish(
        benefit.solve_cells(experiment, npn.Source(), corners)
    )
    assert np.ptp([cell.npn - max(cell.baseline, cell.network) for cell in cells]) > 0.1  # the map shows tenths
    return "No, it depends on the scan"


def your_own(before, after):
    error = gaussian_filter((after.run.npn.image - after.run.truth).square()[0].numpy(), 1.5) ** 0.5
    assert np.corrcoef(after.run.doubt.flatten(), error.flatten())[0, 1] > 0.25
    return "Where the result is probably wrong"


def slots(before, after):
    error = (after.run.baseline.image - after.run.truth)[0].abs()
    along, across = error[30:50, 30:50].mean(), error[30:50, 78:98].mean()
    assert across > 1.5 * along
    return "Those across the rays"


def all_round(before, after):
    cracks = LESSONS["all_round"].after.details
    assert before.kept(cracks)[1] < 0.5 < after.kept(cracks)[1]
    assert not unseen_directions(after.problem.H)
    return "It comes back"


CLAIMS = [hole, scanner, data_alone, prediction, three_parts, race, gamma, ciz, choosing_s, failure, auto]
CLAIMS += [benefit_map, your_own, slots, all_round]


def test_every_step_has_a_checked_claim_and_may_quote_just_what_the_page_can_read():
    assert list(LESSONS) == [claim.__name__ for claim in CLAIMS]
    readable = set(re.findall(r"^    (\w+): ", (STATIC / "tour/readings.js").read_text(), re.MULTILINE))
    assert readable == {name for name in READINGS if "_keeps_" not in name}


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.slow
def test_the_claim_holds(claim):
    lesson = LESSONS[claim.__name__]
    brief = {"iterations": 20} if lesson in COURSE.lessons else {}  # the example course, unlike the tour
    scenes = (shown(scene.settings | brief, scene.image) for scene in (lesson.before, lesson.after))
    assert claim(*scenes) == lesson.options[lesson.right]


VERDICTS = {
    ("gamma", "before"): "NPN is off",
    ("choosing-s", "after"): "^NPN (loses|makes no difference|is 0)",
    ("auto", "before"): "^NPN loses",
    ("auto", "after"): "^NPN (is|makes no difference)|Auto turned NPN off",
}
"""What the verdict must say for the card to be true, where that is not a win."""


@pytest.mark.parametrize("lesson", load_lessons(), ids=lambda lesson: lesson.name)
@pytest.mark.slow
def test_the_verdict_beside_a_card_agrees_with_it(lesson):
    for phase, scene in (("before", lesson.before), ("after", lesson.after)):
        if "verdict" not in scene.veil:
            verdict = shown(scene.settings, scene.image).run.verdict
            assert re.search(VERDICTS.get((lesson.name, phase), r"^NPN is [\d.]+ dB better"), verdict), phase


@pytest.mark.slow
def test_the_exercises_on_h_and_s():
    assert set_up("How many dimensions").problem.S.rows == pytest.approx(12_288, rel=0.01)
    assert torch.equal(set_up("Set γ = 0").run.npn.image, set_up("Set γ = 0").run.baseline.image)
    assert [set_up("deblurring", sigma=σ).problem.leakage for σ in (1, 4)] == pytest.approx([0.25] * 2, abs=0.005)
    assert set_up("eight coils").problem.leakage > 0.05 > 1e-4 > set_up("eight coils", coils=1).problem.leakage
    half = np.arange(128)[:, None].repeat(128, 1) <= 64
    assert missing_share(set_up("one half", mask=pack(half)).problem.H) == 0


@pytest.mark.slow
def test_the_exercise_on_coverage():
    random, principal = set_up("QR"), set_up("QR", s_design="principal")
    assert random.problem.S.rows == principal.problem.S.rows
    assert max(random.problem.leakage, principal.problem.leakage) < 1e-3
    assert random.problem.coverage == pytest.approx(1 / 9, abs=0.03)
    assert principal.problem.coverage > 0.5
    assert principal.psnr("network") == random.psnr("network")
    assert set_up("QR", s_design="complement").psnr("npn") > principal.psnr("npn") > random.psnr("npn")


@pytest.mark.slow
def test_the_exercise_on_the_toy():
    def miss(u):
        return deque(toy_steps(World(), Scene(u=u)), maxlen=1)[0]["space"]["misses"][1]

    assert miss(1.5) > 4 * miss(Scene().u)


@pytest.mark.slow
def test_the_exercise_on_theorem_1():
    problem = set_up("Theorem 1").problem
    assert problem.S.normal_norm == pytest.approx(1)
    assert np.ptp(set_up("Theorem 1").run.npn.psnr[-5:]) < 0.25


@pytest.mark.slow
def test_the_course_s_exercises():
    cracks = [planting.Detail(**each) for each in COURSE.exercises[0]["details"]]
    gains = np.subtract(*(set_up("Raise Angles", angles=arc, iterations=20, size=64).kept(cracks) for arc in (150, 60)))
    assert gains[1] > 2 * abs(gains[0])
    assert set_up("now sparse-view").run.gain < set_up("now sparse-view", mask="limited-angle").run.gain


def test_the_page_opens_where_npn_helps_most_by_the_figures_of_the_manual():
    margins, manual = read_margins(), (ROOT / "docs/results.md").read_text(encoding="utf-8").replace("−", "-")
    assert margins[0]["settings"] == OPENING
    assert {row["settings"]["task"] for row in margins} == set(SHIPPED)
    for row in margins:
        figures = " | ".join("{:z.2f} ± {:.2f}".format(*row[name]) for name in ("gain", "lead"))
        assert any(line.startswith(f"| {row['label']} |") and figures in line for line in manual.splitlines())


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_training_falls_below_90_per_cent_in_a_few_dozen_steps(tmp_path):
    recipe = preset_recipe("mri", set_up("Train a network").problem.experiment).replace(steps=400, seconds=None)
    trainer = Trainer(recipe, *built_in("mri").split(0), tmp_path / "g")
    assert trainer.validate().relative_error == pytest.approx(1, abs=1e-3)
    assert next(step for step in trainer if step.validation and step.validation.relative_error < 0.9).step < 8 * 12


def test_the_manual_has_the_page_s_glossary_and_no_spelling_has_two_meanings():
    assert (ROOT / "docs/glossary.md").read_text(encoding="utf-8") == glossary_markdown(), (
        "Run python -m scripts.glossary"
    )
    spellings = [spelling for term in load_glossary().values() for spelling in term["spellings"]]
    assert len(spellings) == len(set(spellings))
    assert {"NPN", "H", "S", "G", "γ", "CIZ"} <= set(spellings)
