"""A visitor's checkpoints: where they are kept, how they are described, and what the visitor can do with them.

A private server has one permanent folder, and a public server a temporary one for each browser. A new checkpoint never
replaces an earlier one.
"""

import contextlib
import filecmp
import functools
import itertools
import os
import re
import tempfile
import time
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ....checkpoints import CHECKPOINT_FILE, Checkpoint, Recipe, load_checkpoint, read_header, sharing, tasks_of
from ....checkpoints.hub import Report, Repository
from ....core import InputError, Output
from ....core.files import check_file
from ....core.limits import MEGABYTE
from ....problems.experiment import from_flat
from ....tasks import COMPLEX, TASKS, Sensing, Task, arrays
from ...downloads import as_download
from ...serving import Policy, Snapshot, Visitor, status, temporary_folder

# A public server's limits, chosen by hand: how long files outlast their browser, how many each has, and their total.
_KEEP_SECONDS, _MAX_FILES, _MAX_BYTES = 3600, 10, 2000 * MEGABYTE
_NAME = re.compile(r"([\w-]+?)--(.+)--\d{8}-\d{6}(-\d+)?")
"""A name from `new_path`: the task, the origin, the time, and perhaps a counter."""
_MAX_LISTED = 100
"""Chosen by hand, to keep the list quick to send."""
_COILS_FOR_A_COMPLEX_G = 4
"""A simulation with one coil has a real image, which a complex G cannot take. Any number above one would do."""


def permanent_folder() -> Path:
    """Where a private server keeps its checkpoints."""
    return Path(os.environ.get("NPN_SAVE_DIR") or Path.home() / "npn-demo-trainings").expanduser()


def origin_of(file: Path) -> str:
    """The origin that `new_path` was given, such as "on knees". For a file that the user put there, its name."""
    return found[2].replace("_", " ") if (found := _NAME.fullmatch(file.stem)) else f"from {file.name}"


def task_of(file: Path) -> str | None:
    """The task that `new_path` was given, unless the user put the file there."""
    return found[1] if (found := _NAME.fullmatch(file.stem)) else None


@dataclass(eq=False)
class CheckpointFolder:
    """One owner's checkpoints."""

    path: Path
    last_used: float = field(default_factory=time.monotonic)
    _reserved: set[Path] = field(default_factory=set)

    def files(self) -> list[Path]:
        """The checkpoints, the newest first."""
        modified = {}
        for file in self.path.glob("*.safetensors"):
            with contextlib.suppress(OSError):  # another tab has just deleted it
                modified[file] = file.stat().st_mtime_ns
        return sorted(modified, key=modified.__getitem__, reverse=True)

    def named(self, name: object) -> Path:
        """The checkpoint with the name that a browser sent. It is looked up, and never joined to the path."""
        if (file := next((file for file in self.files() if file.name == name), None)) is None:
            raise InputError("That checkpoint is no longer here. Choose another, or load it again.")
        return file

    def new_path(self, task: str, origin: str) -> Path:
        """Reserve an unused name for a checkpoint."""
        words = re.sub(r"[^\w.-]+", "_", origin)[:48]
        stem = f"{task}--{words}--{time.strftime('%Y%m%d-%H%M%S')}"
        names = (f"{stem}-{count}" if count > 1 else stem for count in itertools.count(1))
        paths = (self.path / f"{name}.safetensors" for name in names)
        self._reserved.add(path := next(path for path in paths if path not in self._reserved and not path.exists()))
        return path

    def add(self, file: Path, task: str, origin: str) -> Path:
        """Copy a checkpoint here, unless an equal one is here already, and return the path here."""
        if (copy := next((own for own in self.files() if filecmp.cmp(own, file, shallow=False)), None)) is None:
            Output(copy := self.new_path(task, origin), CHECKPOINT_FILE).write(file.read_bytes())
        return copy


def check_size(recipe: Recipe, policy: Policy) -> None:
    """Refuse a network with more parameters than the server allows."""
    if (count := recipe.architecture.parameter_count()) > policy.parameters:
        raise InputError(f"This network has {count:,} parameters, over this server's limit of {policy.parameters:,}.")


def open_g(file: Path, policy: Policy) -> Checkpoint:
    """Load a checkpoint that must be a G within the server's limits."""
    checkpoint = load_checkpoint(check_file(file, policy.checkpoint_bytes))
    if (role := checkpoint.header.recipe.role) != "g":
        raise InputError(
            f"{file.name!r} holds a {role!r} network. The page takes only one that guesses the missing part."
        )
    check_size(checkpoint.header.recipe, policy)
    return checkpoint


def chosen_file(visitor: Visitor) -> Path:
    """The tab's copy of the G that it has chosen."""
    if "g" not in visitor.files:
        raise InputError("No checkpoint is chosen. Train one, load one, or choose one from the list.")
    return visitor.files["g"]


def choose(file: Path, visitor: Visitor, policy: Policy) -> None:
    """Make a checkpoint this tab's G. The tab gets a copy, because a training may still be writing the file."""
    open_g(file, policy)
    about = describe(file)
    visitor.add_file("g", file, f"g-{about['tasks'][0]}.safetensors")
    visitor.g = about | {"id": uuid.uuid4().hex}


def tasks_served(recipe: Recipe) -> list[Task]:
    """The task that a G was trained for, or every task of its family."""
    return [recipe.sensing.task] if recipe.sensing else [task() for task in tasks_of(recipe.family)]


def settings_in_words(sensing: Sensing) -> str:
    """The task's first two settings and any others that changed, as in "MRI (radial, acceleration 8, size 128)"."""
    task, usual = sensing.task, Sensing(sensing.task).sensing()
    words = []
    for index, (name, value) in enumerate(task.model_dump(exclude={"name", *task.unused()}).items()):
        if index >= 2 and value == type(task).model_fields[name].default:
            continue
        if isinstance(value, str):
            words.append(f"own {name}" if arrays.is_packed(value) else value)
        else:
            words.append(_named(name, value))
    words.append(f"size {sensing.side}")
    for title, name in {"missing part": "design", "p/n": "p_ratio", "noise": "noise", "seed": "seed"}.items():
        if getattr(sensing, name) != getattr(usual, name):
            words.append(_named(title, getattr(sensing, name)))
    return f"{task.title} ({', '.join(word[:30] for word in words)})"


def _named(name: str, value: object) -> str:
    return f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"


def purpose_of(recipe: Recipe) -> str:
    """What a G was trained for, in words."""
    if recipe.sensing is not None:
        return settings_in_words(recipe.sensing)
    kind = "complex scans" if recipe.family == COMPLEX else "any settings"
    return f"{', '.join(task.title for task in tasks_served(recipe))} ({kind})"


def title_of(recipe: Recipe, file: Path) -> str:
    return f"{purpose_of(recipe)} {origin_of(file)}"


def describe(file: Path) -> Snapshot:
    """What the browser is told of a G: its title, and the settings that open it in Explore."""
    return _describe(file, file.stat().st_mtime_ns)


@functools.lru_cache(maxsize=2 * _MAX_LISTED)
def _describe(file: Path, modified: int) -> Snapshot:
    header = read_header(file)
    recipe, shape = header.recipe, header.recipe.architecture
    if recipe.role != "g":
        raise InputError("it holds no network that guesses the missing part.")
    tasks = [task.name for task in tasks_served(recipe)]
    needs = {"coils": _COILS_FOR_A_COMPLEX_G} if recipe.family == COMPLEX else {}
    text = f"{shape.kind} network, {shape.parameter_count():,} parameters, trained for {header.step} steps"
    if "relative_error" in header.validation:
        text += f", guess {header.validation['relative_error']:.0%} off"
    return {
        "name": file.name,
        "title": title_of(recipe, file),
        "text": text,
        "time": modified // 10**6,
        "settings": recipe.sensing.flat() if recipe.sensing else {"task": tasks[0], **needs},
        "needs": needs,
        "tasks": tasks,
        "dedicated": recipe.sensing is not None,
    }


def listing(folder: CheckpointFolder) -> list[Snapshot]:
    """The rows of the list of checkpoints. One that cannot be used here says why, and has `unusable` set."""
    rows = []
    for file in folder.files()[:_MAX_LISTED]:
        with contextlib.suppress(OSError):  # another tab has just deleted it
            try:
                rows.append({key: describe(file)[key] for key in ("name", "title", "text", "time")})
            except InputError as error:
                rows.append(
                    {"name": file.name, "title": file.name, "text": _why_unusable(file, error), "unusable": True}
                )
    return rows


def _why_unusable(file: Path, error: InputError) -> str:
    if (task := task_of(file)) and task not in TASKS:
        return f"Its task, {task!r}, is not loaded. Start the app with npn-demo --load FILE.py serve to use it."
    return f"It cannot be used here: {error}"


class CheckpointStore:
    """Each owner's folder, and the actions on it, which return a status. An owner is a browser, with all its tabs."""

    def __init__(self, policy: Policy, is_in_training: Callable[[Path], bool]) -> None:
        self.policy, self._is_in_training = policy, is_in_training
        self._permanent = CheckpointFolder(permanent_folder())
        self._temporary: dict[str, tuple[CheckpointFolder, tempfile.TemporaryDirectory[str]]] = {}

    def of(self, owner: str) -> CheckpointFolder:
        if not self.policy.public:
            return self._permanent
        if owner not in self._temporary:
            made = temporary_folder()
            self._temporary.setdefault(owner, (CheckpointFolder(Path(made.name)), made))
        folder = self._temporary[owner][0]
        folder.last_used = time.monotonic()
        return folder

    def with_space(self, owner: str) -> CheckpointFolder:
        """The owner's folder, if the server's limits allow one more checkpoint in it."""
        folder = self.of(owner)
        if folder is self._permanent:
            return folder
        if len(folder.files()) >= _MAX_FILES:
            raise InputError(f"This server keeps {_MAX_FILES} checkpoints for you at most. Download one and delete it.")
        if sum(file.stat().st_size for each, _ in [*self._temporary.values()] for file in each.files()) > _MAX_BYTES:
            raise InputError("This server has no room for more checkpoints now. Try again in an hour.")
        return folder

    def remove_expired(self, present: Collection[str]) -> list[str]:
        """Delete the temporary folders of owners who left an hour ago, and return those owners."""
        for owner in self._temporary.keys() & present:
            self.of(owner)
        oldest = time.monotonic() - _KEEP_SECONDS
        expired = [owner for owner, (folder, _) in [*self._temporary.items()] if folder.last_used < oldest]
        for owner in expired:
            self._temporary.pop(owner)[1].cleanup()
        return expired

    def load(self, visitor: Visitor, file: Path, name: str) -> Snapshot:
        """Add a checkpoint to the visitor's list, and choose it."""
        task = tasks_served(open_g(file, self.policy).header.recipe)[0]
        choose(self.with_space(visitor.owner).add(file, task.name, f"from {name}"), visitor, self.policy)
        return status("done", "Loaded.")

    def pull(self, visitor: Visitor, settings: object, repo: str, revision: str, report: Report) -> Snapshot:
        """Load a repository's G for the task in Explore's `settings`."""
        policy = self.policy
        if visitor.hub_downloads >= policy.hub_downloads:
            raise InputError(f"This server's limit is {policy.hub_downloads:g} downloads from the Hub a visit.")
        family = from_flat(settings if isinstance(settings, dict) else {}).task.family
        source = Repository(repo, revision.strip() or "main", policy.public, policy.checkpoint_bytes)
        file = sharing.pull_g(source, family, report)
        visitor.hub_downloads += 1
        return self.load(visitor, file, repo.strip().rpartition("huggingface.co/")[2])

    def push(self, visitor: Visitor, repo: str, revision: str, private: bool, replace: object = None) -> Snapshot:
        """Upload the chosen G. A file on the Hub is replaced only if `replace` is that G's id, as confirmation."""
        if self.policy.public:
            raise InputError("A public server does not push to the Hub, since it would use the host's account.")
        file, revision = chosen_file(visitor), revision.strip() or "main"
        assert visitor.g is not None
        try:
            address = sharing.push(repo, [file], private, revision, replace == visitor.g["id"])
        except sharing.WouldReplace as error:
            again = {"repo": repo, "revision": revision, "private": private, "replace": visitor.g["id"]}
            return status("stopped", f"{error} Nothing has been pushed yet.") | {"confirm": again}
        return status("done", f"Pushed to {address}")

    def from_list(self, visitor: Visitor, fields: dict[str, Any]) -> Snapshot:
        """Answer one of the list's buttons. `act` is `push`, `download`, `delete` or `choose`."""
        if (act := fields.get("act")) == "push":
            repo, revision = (str(fields.get(name, ""))[:300] for name in ("repo", "revision"))
            return self.push(visitor, repo, revision, bool(fields.get("private")), fields.get("replace"))
        if act == "download":
            file = chosen_file(visitor)
            return status("done") | {"file": as_download(file.name, "application/octet-stream", file.read_bytes())}
        file = self.of(visitor.owner).named(fields.get("name"))
        if act != "delete":
            choose(file, visitor, self.policy)
            return status("done")
        if self._is_in_training(file):
            raise InputError("That checkpoint is being trained. Stop the training first.")
        file.unlink(missing_ok=True)
        if visitor.g and visitor.g["name"] == file.name:
            visitor.g = None
            visitor.remove_file("g")
        return status("done", "Deleted.")
