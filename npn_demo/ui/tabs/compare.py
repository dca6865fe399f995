"""The Compare tab: any of the solvers and networks on Explore's experiment, and the map of where NPN helps."""

from typing import Any

from ...studies.comparison import BUDGETS
from ..asking import needed_downloads, read_ask, ticked
from ..figures.compare import compare_steps
from ..serving.service import Service, Work
from ..serving.visitors import Visitor
from ..widget import widget
from .benefit import plan_for_compare


def _plan(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    return Work(compare_steps, (experiment, source, ticked(asked)), needed_downloads(experiment))


def build(service: Service) -> None:
    service.connect(widget("compare", "compare", budgets=BUDGETS), "compare", _plan)
    service.connect(widget("benefit/card", "benefit"), "benefit", plan_for_compare(service))
