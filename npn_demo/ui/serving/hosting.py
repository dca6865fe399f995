"""Where the app is running, and what that allows."""

import ipaddress
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from gradio import utils

from ...core.limits import CHECKPOINT_BYTES, MEASUREMENT_BYTES, MEGABYTE, PARAMETERS, PUBLIC_MEASUREMENT_BYTES

Work = TypeVar("Work", bound=Callable[..., object])


@dataclass(frozen=True)
class Policy:
    public: bool
    training_seconds: float
    checkpoint_bytes: int
    parameters: int
    hub_downloads: float
    """How many a visitor may ask for."""
    upload_bytes: int
    """The size of one uploaded file."""
    job_seconds: float = float("inf")
    """The longest forecast of a job that is accepted."""
    step_values: float = float("inf")
    """Pixels times coils. No one else gets a turn during a step, and the first takes about a second for 500,000."""


PRIVATE = Policy(False, float("inf"), CHECKPOINT_BYTES, PARAMETERS, float("inf"), MEASUREMENT_BYTES)
PUBLIC = Policy(True, 120, 20 * MEGABYTE, 5_000_000, 5, PUBLIC_MEASUREMENT_BYTES, 120, 4 * 512**2)


def will_share() -> bool:
    """Whether Gradio, left to itself, opens a public link. It does so unasked in Colab, Kaggle and SageMaker."""
    return utils.colab_check() or utils.is_hosted_notebook() or os.environ.get("GRADIO_SHARE", "").lower() == "true"


def policy_for(host: str, share: bool = False) -> Policy:
    """Public on a Space, behind a share link, with `NPN_PUBLIC=1`, or on any address but loopback."""
    try:
        local = host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    declared = os.environ.get("NPN_PUBLIC", "").lower() in ("1", "true")
    return PUBLIC if os.environ.get("SPACE_ID") or share or declared or not local else PRIVATE


def on_gpu(runs: int = 1) -> Callable[[Work], Work]:
    """Marks a generator that ZeroGPU may run, and that solves its experiment about `runs` times.

    Its arguments and yields must survive pickling.
    """

    def mark(work: Work) -> Work:
        vars(work)["gpu_runs"] = runs
        return work

    return mark
