"""The Train tab's work for the queue: its controls become a request, and its jobs yield the live figures."""

import dataclasses
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ....checkpoints import CHECKPOINT_FILE, load_checkpoint
from ....core import InputError, Output
from ....core.device import get_device
from ....nullspace import leakage
from ....problems.experiment import Experiment
from ....training import Plan, Request, Trainer, Validation, compare, plan, start_as_result
from ....training.request import batch_for
from ...figures import Throttle, image_url, row_urls, short, signed_url
from ...inputs import read_request
from ...serving import Policy, Service, Snapshot, Steps, Visitor, Work
from ...serving.scheduler import Closing
from ...serving.work import check_step, training_cost
from .checkpoints import (
    CheckpointFolder,
    check_size,
    chosen_file,
    open_g,
    origin_of,
    permanent_folder,
    purpose_of,
    settings_in_words,
    task_of,
    tasks_served,
    title_of,
)

# Chosen by hand, to keep each update small.
_MAX_CURVE_POINTS, _MAX_SKIPPED_FILES, _UPDATE_SECONDS = 400, 200, 0.25
_OR_TRAIN_ON = "To train it further on the images that are chosen now, set Start from to Yours and press Train."


@dataclasses.dataclass(frozen=True)
class Choices:
    """The values of the tab's controls, after Explore's `experiment` as the browser sent it."""

    experiment: dict[str, Any]
    network: str
    preset: str
    start: str
    data: str
    files: list[str] | None
    folder: str
    lambda1: float
    lambda2: float
    raw: bool = False
    """Whether the files are measurements even if they do not say so."""


class Prepared(NamedTuple):
    """A training whose data has been read."""

    plan: Plan
    out: Path
    work: Work
    about: Snapshot
    """Its `title`, `notes` on it, and the files that were `skipped`."""


def _images(choices: Choices, policy: Policy) -> tuple[list[Path] | None, str]:
    """The chosen files or folder, and a name for them."""
    if choices.data == "upload":
        if not (files := [Path(file) for file in choices.files or []]):
            raise InputError("Add some images or a zip first, or choose Built in.")
        name = files[0].stem[:28]
        return files, name if len(files) == 1 else f"{name} and {len(files) - 1} more"
    if choices.data != "folder":
        return None, "built-in images"
    if policy.public:
        raise InputError("A public server does not read its own folders. Upload the images instead.")
    if not (text := choices.folder.strip().strip('"')):
        raise InputError("Type the folder's path, or choose Built in.")
    folder = Path(text).expanduser()
    return [folder], folder.resolve().name


def _plan_new(request: Request, choices: Choices, experiment: Experiment, visitor: Visitor, policy: Policy) -> Plan:
    if choices.start == "own":
        request = dataclasses.replace(request, start=open_g(chosen_file(visitor), policy))
    if choices.start == "scratch":
        request = dataclasses.replace(request, start="scratch", network=choices.network)
    return plan(dataclasses.replace(request, experiment=experiment, lambda1=choices.lambda1, lambda2=choices.lambda2))


def _plan_resumed(request: Request, visitor: Visitor, experiment: Experiment, policy: Policy) -> tuple[Plan, list[str]]:
    """The plan, and notes on where the tab's controls differ from what the G was trained with."""
    start = open_g(chosen_file(visitor), policy)
    recipe = start.header.recipe
    same_task = experiment.task.name in [task.name for task in tasks_served(recipe)]
    # A G for one H keeps its own settings. A G for every mask undersamples raw scans with Explore's mask.
    asked = experiment if recipe.sensing is None and same_task else None
    # An uploaded checkpoint's recipe may ask for a far larger batch than any preset has.
    batch = min(recipe.batch, batch_for(get_device())) if policy.public else None
    planned = plan(dataclasses.replace(request, experiment=asked, start=start, resume=True, batch=batch))
    if recipe.sensing is None and not planned.is_raw:
        raise InputError(
            "This network was trained for many settings, and the page trains for one. Choose the raw scans that it was "
            f"trained on, or use npn-demo train --resume. {_OR_TRAIN_ON}"
        )
    # The built-in set may change between releases, and is then still the set that the network had.
    if planned.has_other_data and not (request.images is None and start.header.data == planned.train.credit):
        title = f" ({visitor.g['title']})" if visitor.g else ""
        raise InputError(
            f"This network{title} was trained on other images than are chosen now. To resume it, choose its own "
            f"images again under Images. {_OR_TRAIN_ON}"
        )
    notes = []
    if not same_task or (not planned.is_raw and recipe.sensing != experiment.sensing()):
        explored = settings_in_words(experiment)
        notes.append(f"This network goes on training for {purpose_of(recipe)}, not for Explore's {explored}.")
    return planned, notes


def prepare(choices: Choices, resume: bool, visitor: Visitor, service: Service, folder: CheckpointFolder) -> Prepared:
    """Plan a training within the server's limits. Each one writes a new file in `folder`, a resumed one too."""
    policy = service.policy
    experiment, _ = read_request({"settings": choices.experiment.get("settings")}, visitor)
    images, data_name = _images(choices, policy)
    request = Request(
        images=images,
        raw=True if choices.raw else None,
        preset=choices.preset,
        balanced=False,  # uploaded files are one data set
        max_seconds=service.longest_training,
        max_scan_bytes=policy.upload_bytes,
    )
    if resume:
        planned, notes = _plan_resumed(request, visitor, experiment, policy)
    else:
        planned, notes = _plan_new(request, choices, experiment, visitor, policy), []
    recipe = planned.recipe
    check_size(recipe, policy)
    if recipe.sensing is not None:
        check_step(recipe.sensing, policy)

    out = folder.new_path(tasks_served(recipe)[0].name, f"on {data_name}")
    try:
        Output(out, CHECKPOINT_FILE)
    except InputError:
        raise InputError(
            f"Checkpoints cannot be saved in {folder.path.name!r}. Set NPN_SAVE_DIR to another folder."
        ) from None
    elapsed = planned.start.header.elapsed if planned.start and resume else 0
    cost = training_cost((recipe.seconds or recipe.steps) - elapsed)
    about = {"title": title_of(recipe, out), "notes": notes, "skipped": [*planned.train.skipped[:_MAX_SKIPPED_FILES]]}
    return Prepared(planned, out, Work(training_steps, (planned, out), shared=False, known_cost=cost), about)


class _ShownTrainer(Trainer):
    """A trainer that keeps its validations for the page. The one before the first step gives the first picture."""

    unshown: tuple[tuple[int, Validation], ...] = ()

    def validate(self) -> Validation:
        validation = super().validate()
        self.unshown += ((self.step, validation),)
        return validation


def training_steps(planned: Plan, out: Path) -> Steps:
    """The job of training. However it ends, the steps since the last validation are validated too."""
    trainer = _ShownTrainer(planned.recipe, planned.train, planned.val, out, planned.start, planned.resume)
    try:
        yield from _curves(trainer)
    except GeneratorExit:
        trainer.validate()
        raise
    except Closing:
        trainer.validate()
        if out.parent != permanent_folder():  # a public server's folders are deleted when it exits
            out = CheckpointFolder(permanent_folder()).add(out, str(task_of(out)), origin_of(out))
        print(f"Saved a running training as {out}", file=sys.stderr, flush=True)


def comparison_steps(planned: Plan, out: Path) -> Steps:
    """Compare the trained G with the shipped one, and put its starting weights back if those are better."""
    trained = load_checkpoint(out)
    for comparison in compare(trained, planned):
        if comparison.keeps_start:
            output = Output(out, CHECKPOINT_FILE)
            output.adopt()
            output.write(start_as_result(trained, planned).to_bytes())
        yield {
            "name": out.name,
            "verdict": comparison.verdict,
            "psnr": comparison.psnr,
            "shape": list(comparison.images["truth"].shape[1:]),
            "images": {name: image_url(image) for name, image in comparison.images.items()},
        }


def _curves(trainer: _ShownTrainer) -> Steps:
    """Train, and yield the curves. A point of the loss is a mean of `stride` steps, which doubles as it grows."""
    losses: list[list[float | None]] = []
    checks: list[list[float | None]] = []
    recent: list[float] = []
    example: Snapshot = {}
    is_due, stride = Throttle(_UPDATE_SECONDS), 4
    for progress in trainer:
        recent.append(progress.loss)
        if len(recent) >= stride:
            losses, recent = [*losses, [progress.step, short(sum(recent) / len(recent))]], []
        if len(losses) > _MAX_CURVE_POINTS:
            losses, stride = losses[::2], 2 * stride
        validations, trainer.unshown = trainer.unshown, ()
        for step, validation in validations:
            checks = [*checks, [step, short(validation.loss), short(validation.relative_error)]]
            example = _example(trainer, validation)
        shown = {"step": progress.step, "done": progress.done, "seconds_left": progress.seconds_left}
        yield {**shown, "losses": losses, "checks": checks, "example": example} if is_due() or validations else None


def _example(trainer: Trainer, validation: Validation) -> Snapshot:
    """Sx and G(y) for one held-out image on one colour scale, and the first rows of a learned S."""
    score, sensing = validation.example, trainer.recipe.sensing
    assert score.S is not None
    target, estimate = (score.S.as_image(values[:1])[0] for values in (score.target, score.estimate))
    scale = max(target.abs().flatten().quantile(0.995).item(), 1e-4)
    shown: Snapshot = {
        "target": signed_url(target, scale),
        "estimate": signed_url(estimate, scale),
        "shape": list(target.shape[1:]),
    }
    if sensing and trainer.recipe.learns_s:
        shown["rows"] = row_urls(score.S)
        shown["leakage"] = short(leakage(trainer.objective.examples.operators(sensing)[0], score.S))
    return shown
