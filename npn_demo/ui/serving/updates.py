"""Sends each panel's status to the browser by long polling. `static/feed.js` is the other end.

As a Gradio component's value, each snapshot would be copied and walked several times in the browser, which costs more
than the solver does. So a Gradio event only starts the work, and the browser polls here for what has changed.
"""

import asyncio
import contextlib
import logging
import time
from typing import Any
from weakref import WeakValueDictionary

from pydantic import TypeAdapter
from starlette.requests import Request
from starlette.responses import Response

POLL_SECONDS = 15.0
"""How long a poll waits for a change. Chosen by hand, well under the minute after which proxies tend to give up."""
_THROTTLE_SECONDS = 0.12
"""The least time between two updates that are not urgent. Chosen by hand, to leave a busy machine time to solve."""
SERVER_ERROR = "The app failed on this request. Try other settings. The terminal that runs the app shows the details."
_JSON: TypeAdapter[Any] = TypeAdapter(Any)  # unlike the json module, it writes NaN as null
_log = logging.getLogger(__name__)


def to_json(value: Any) -> bytes:
    """`value` as JSON, with arrays and tensors as lists. Any other value that is not JSON raises a ValueError."""
    return _JSON.dump_json(value, fallback=lambda array: array.tolist())


def _as_plain_values(status: dict[str, Any]) -> dict[str, Any]:
    try:
        return _JSON.validate_json(to_json(status))
    except ValueError:
        _log.exception("A job's output is not JSON")
        return {"state": "error", "message": SERVER_ERROR, "data": None, "serial": status.get("serial")}


def difference(old: Any, new: Any) -> dict[str, Any]:
    """The change from `old` to `new`: a dict's changed `keys`, a list's `kept` start and `more`, or a new `value`."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        changed = (key for key in new if key not in old or (old[key] is not new[key] and old[key] != new[key]))
        return {"keys": {key: difference(old.get(key), new[key]) for key in changed}}
    if isinstance(old, list) and isinstance(new, list):
        pairs = enumerate(zip(old, new, strict=False))
        kept = next((index for index, (a, b) in pairs if a is not b and a != b), min(len(old), len(new)))
        return {"kept": kept, "more": new[kept:]}
    return {"value": new}


class Updates:
    """The newest status of each panel in one browser tab. A slow browser skips the ones in between.

    All panels share one poll, because a browser opens only six connections to a server.
    """

    def __init__(self) -> None:
        self._latest: dict[str, Any] = {}
        self._sent: dict[str, Any] | None = None
        self._changed, self._urgent = asyncio.Event(), asyncio.Event()
        self._throttled_until = 0.0

    def publish(self, panel: str, status: Any, urgent: bool = True) -> None:
        """Set the panel's status. Unless it is `urgent`, it is throttled."""
        self._latest = {**self._latest, panel: status}
        self._changed.set()
        if urgent:
            self._urgent.set()

    async def take(self) -> bytes:
        """The change since the last call, as JSON. It is an empty change if none comes in time."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), POLL_SECONDS)
            await asyncio.wait_for(self._urgent.wait(), self._throttled_until - time.monotonic())
        self._changed.clear()
        self._urgent.clear()
        self._throttled_until = time.monotonic() + _THROTTLE_SECONDS
        before, self._sent = self._sent, self._latest
        try:
            return to_json(difference(before, self._sent))
        except (ValueError, RuntimeError):  # arrays cannot be compared either; one bad panel must not block the others
            self._sent = self._latest = {panel: _as_plain_values(status) for panel, status in self._latest.items()}
            return to_json({"value": self._sent})


class UpdateRoute:
    """The route that browsers poll, each with a random ticket. `Updates` last only while their visitor holds them."""

    def __init__(self) -> None:
        self._by_ticket: WeakValueDictionary[str, Updates] = WeakValueDictionary()

    def open(self, ticket: object) -> Updates:
        return self._by_ticket.setdefault(str(ticket)[:64], Updates())

    async def respond(self, request: Request) -> Response:
        """Send a change, or null for an unknown ticket. The first poll may overtake the event that opens its ticket."""
        ticket, deadline, pause = request.path_params["ticket"], time.monotonic() + POLL_SECONDS, 0.002
        while (updates := self._by_ticket.get(ticket)) is None and time.monotonic() < deadline:
            await asyncio.sleep(pause := min(1.2 * pause, 0.25))
        change = await updates.take() if updates else b"null"
        return Response(change, media_type="application/json", headers={"Cache-Control": "no-store"})
