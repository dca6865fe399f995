"""Where the app is running, and what that allows."""

import ipaddress
import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TypeVar

from ...limits import CHECKPOINT_BYTES, MEGABYTE, PARAMETERS

Work = TypeVar("Work", bound=Callable[..., object])


@dataclass(frozen=True)
class Policy:
    public: bool
    training_seconds: float
    checkpoint_bytes: int
    parameters: int
    hub_downloads: float
    """How many a visitor may ask for."""


PRIVATE = Policy(False, float("inf"), CHECKPOINT_BYTES, PARAMETERS, float("inf"))
PUBLIC = Policy(True, 120, 20 * MEGABYTE, 5_000_000, 5)


def policy_for(host: str) -> Policy:
    """Public on a Space, behind a share link, with `NPN_PUBLIC=1`, or on any address but loopback."""
    try:
        local = host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    shared = any(os.environ.get(name, "").lower() in ("1", "true") for name in ("NPN_PUBLIC", "GRADIO_SHARE"))
    return PUBLIC if os.environ.get("SPACE_ID") or shared or not local else PRIVATE


def on_gpu(seconds: int = 60) -> Callable[[Work], Work]:
    """`spaces.GPU` where that package is present. The generator's arguments and yields must survive pickling."""
    try:
        return import_module("spaces").GPU(duration=seconds)
    except (ImportError, AttributeError):
        return lambda work: work
