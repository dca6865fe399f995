"""Shares one machine between visitors: one queue of jobs, one cache, each visitor's files, and the host's limits.

A tab turns a request into a `Work`. `Service.follow` queues it on the `Scheduler` and yields its status, which the
browser polls for.
"""

from .cache import CACHE, cache_key
from .hosting import PRIVATE, PUBLIC, Policy, policy_for, server_folder, temporary_folder
from .scheduler import NOTICE, Job, Scheduler, Snapshot, Steps
from .service import Plan, Service, status
from .visitors import Visitor, Visitors
from .work import Work

__all__ = [
    "CACHE",
    "NOTICE",
    "PRIVATE",
    "PUBLIC",
    "Job",
    "Plan",
    "Policy",
    "Scheduler",
    "Service",
    "Snapshot",
    "Steps",
    "Visitor",
    "Visitors",
    "Work",
    "cache_key",
    "policy_for",
    "server_folder",
    "status",
    "temporary_folder",
]
