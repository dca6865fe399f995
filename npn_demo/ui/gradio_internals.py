"""Everything that depends on parts of Gradio that it does not document. Check this file when Gradio is upgraded.

It owns two static files: `patches/stream.js`, which replaces `fetch`, and `styles/gradio.css`, which names Gradio's
own classes.
"""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import gradio as gr
from gradio import http_server, utils
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .bundling import STATIC, styles

_HASHED_ASSET = re.compile(r"/assets/[^/]+-[\w-]{8}\.(js|css)$")


class Payload(gr.EventData):
    """What a widget passed to `trigger`. Gradio builds it for a handler's argument that has this type."""

    def __init__(self, target: Any, value: Any) -> None:
        super().__init__(target, value)
        self.value = value
        self.fields: dict[str, Any] = value if isinstance(value, dict) else {}


def _holds_address(value: Any) -> bool:
    if isinstance(value, dict):
        return str(value.get("path")).startswith(("http://", "https://")) or _holds_address(list(value.values()))
    return isinstance(value, list) and any(map(_holds_address, value))


class UploadsOnlyBlocks(gr.Blocks):
    """Blocks that refuse a URL in place of an uploaded file. Gradio would download it, with no limit on its size."""

    async def preprocess_data(self, block_fn: Any, inputs: list[Any], *others: Any, **options: Any) -> Any:
        if _holds_address(inputs):
            raise gr.Error("This server does not fetch files from an address. Upload the file.", print_exception=False)
        return await super().preprocess_data(block_fn, inputs, *others, **options)


class _PendingMessages(utils.LRUCache[str, Any]):
    """Each visitor's waiting messages. When a tab closes with two streams open, Gradio deletes its entry twice."""

    def __delitem__(self, key: str) -> None:
        with suppress(KeyError):
            super().__delitem__(key)


def with_queue(blocks: gr.Blocks, most_waiting: int) -> gr.Blocks:
    """`blocks`, with Gradio's queue of events turned on."""
    # After each event it would tabulate up to 10,000 earlier ones, for a page of statistics that is turned off.
    os.environ["GRADIO_ANALYTICS_CACHE_FREQUENCY"] = str(sys.maxsize)
    queue = blocks.queue(max_size=most_waiting)._queue
    queue.pending_messages_per_session = _PendingMessages(queue.pending_messages_per_session.max_size)
    # By default the queue looks for events every millisecond, which keeps 7% of a core busy on an idle server.
    queue.sleep_when_free, queue.progress_update_sleep_when_free = 0.01, 0.25
    return blocks


def caching_assets(app: ASGIApp) -> ASGIApp:
    """Middleware that lets browsers keep Gradio's scripts, whose names change with their contents.

    Gradio says nothing of caching them, so soon after an installation it would compress all 80 again for each load.
    """

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_header(message: Message) -> None:
            if message.get("status") == 200:
                MutableHeaders(scope=message)["Cache-Control"] = "max-age=31536000, immutable"
            await send(message)

        await app(scope, receive, send_with_header if _HASHED_ASSET.search(scope.get("path", "")) else send)

    return serve


def will_share() -> bool:
    """Whether Gradio opens a public link unless told not to, as it does in Colab, Kaggle and SageMaker."""
    return utils.colab_check() or utils.is_hosted_notebook() or os.environ.get("GRADIO_SHARE", "").lower() == "true"


@contextmanager
def before_listening(act: Callable[[], None]) -> Iterator[None]:
    """Have `launch` call `act` after its slow preparations, at the moment before it takes its port."""
    start = http_server.start_server

    def act_and_start(*arguments: Any, **options: Any) -> Any:
        act()
        return start(*arguments, **options)

    http_server.start_server = act_and_start
    try:
        yield
    finally:
        http_server.start_server = start


def head() -> str:
    """The styles and the patch of `fetch`, for the page's head."""
    patch = (STATIC / "patches/stream.js").read_text(encoding="utf-8")
    return f'<style>{styles()}</style><script type="module">{patch}</script>'
