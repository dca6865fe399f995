"""Carries the panels' news to a browser, which asks for more whenever it has drawn the last.

As a component's value, each snapshot would be copied and walked several times over in the browser, which costs more
than the solver does. So Gradio only starts the work, and what has changed travels here.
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

PATIENCE_SECONDS, _REST_SECONDS = 15.0, 0.12
FAULT = "Something went wrong on the server, and its log says what. Try other settings."
_JSON: TypeAdapter[Any] = TypeAdapter(Any)  # unlike the json module, it writes NaN as null
_log = logging.getLogger(__name__)


def to_json(value: Any) -> bytes:
    """Arrays and tensors become lists and numbers. Any other value that is not JSON raises a ValueError."""
    return _JSON.dump_json(value, fallback=lambda array: array.tolist())


def _sendable(news: dict[str, Any]) -> dict[str, Any]:
    try:
        return _JSON.validate_json(to_json(news))
    except ValueError:
        _log.exception("A job's output is not JSON")
        return {"state": "error", "message": FAULT, "data": None, "serial": news.get("serial")}


def difference(old: Any, new: Any) -> dict[str, Any]:
    """How to get `new` from `old`: some changed `keys`, a list's `kept` start and `more`, or a new `value`."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        changed = (key for key in new if key not in old or (old[key] is not new[key] and old[key] != new[key]))
        return {"keys": {key: difference(old.get(key), new[key]) for key in changed}}
    if isinstance(old, list) and isinstance(new, list):
        pairs = enumerate(zip(old, new, strict=False))
        kept = next((index for index, (a, b) in pairs if a is not b and a != b), min(len(old), len(new)))
        return {"kept": kept, "more": new[kept:]}
    return {"value": new}


class Feed:
    """The newest news of each panel in one browser tab. A slow browser skips whatever it has no time for.

    All panels share one request, because a browser opens only six connections to a server.
    """

    def __init__(self) -> None:
        self._latest: dict[str, Any] = {}
        self._sent: dict[str, Any] | None = None
        self._fresh, self._urgent = asyncio.Event(), asyncio.Event()
        self._rested = 0.0

    def publish(self, panel: str, news: Any, urgent: bool = True) -> None:
        """News that is not `urgent` waits until the page has had a rest from drawing."""
        self._latest = {**self._latest, panel: news}
        self._fresh.set()
        if urgent:
            self._urgent.set()

    async def take(self) -> bytes:
        """The change since the last call, as JSON. It is empty if none comes in time."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._fresh.wait(), PATIENCE_SECONDS)
            await asyncio.wait_for(self._urgent.wait(), self._rested - time.monotonic())
        self._fresh.clear()
        self._urgent.clear()
        self._rested = time.monotonic() + _REST_SECONDS
        before, self._sent = self._sent, self._latest
        try:
            return to_json(difference(before, self._sent))
        except (ValueError, RuntimeError):  # arrays cannot be compared either; one panel must not silence the others
            self._sent = self._latest = {panel: _sendable(news) for panel, news in self._latest.items()}
            return to_json({"value": self._sent})


class Feeds:
    """Feeds by the random ticket that the browser chose. Each lasts while its visitor holds it."""

    def __init__(self) -> None:
        self._by_ticket: WeakValueDictionary[str, Feed] = WeakValueDictionary()

    def open(self, ticket: object) -> Feed:
        return self._by_ticket.setdefault(str(ticket)[:64], Feed())

    async def answer(self, request: Request) -> Response:
        """A change, or null for an unknown ticket. The first request may overtake the question that opens its feed."""
        ticket, deadline, pause = request.path_params["ticket"], time.monotonic() + PATIENCE_SECONDS, 0.002
        while (feed := self._by_ticket.get(ticket)) is None and time.monotonic() < deadline:
            await asyncio.sleep(pause := min(1.2 * pause, 0.25))
        change = await feed.take() if feed else b"null"
        return Response(change, media_type="application/json", headers={"Cache-Control": "no-store"})
