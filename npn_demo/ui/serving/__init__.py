"""Shares one machine between visitors: one queue of jobs, one cache, each visitor's files, and the host's limits.

A tab turns a request into a `Work`. `Service.follow` queues it on the `Scheduler` and yields its status, which the
browser polls for.
"""

from .cache import CACHE, cache_key
from .hosting import PRIVATE, PUBLIC, Policy, invitations, policy_for, server_folder, temporary_folder
from .limits import Cost, check_step, on_gpu, training_cost
from .scheduler import NOTICE, Closing, Job, Scheduler, Snapshot, Steps
from .service import PRIVATE_EVENT, BackgroundCall, Plan, Service, TrainingWork, Work, status
from .updates import SERVER_ERROR
from .visitors import Subscription, Visitor, Visitors
from .zero_gpu import ZeroGPU

__all__ = [
    "CACHE",
    "NOTICE",
    "PRIVATE",
    "PRIVATE_EVENT",
    "PUBLIC",
    "SERVER_ERROR",
    "BackgroundCall",
    "Closing",
    "Cost",
    "Job",
    "Plan",
    "Policy",
    "Scheduler",
    "Service",
    "Snapshot",
    "Steps",
    "Subscription",
    "TrainingWork",
    "Visitor",
    "Visitors",
    "Work",
    "ZeroGPU",
    "cache_key",
    "check_step",
    "invitations",
    "on_gpu",
    "policy_for",
    "server_folder",
    "status",
    "temporary_folder",
    "training_cost",
]
