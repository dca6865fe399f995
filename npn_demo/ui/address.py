"""The address on which the server listens. It needs neither PyTorch nor Gradio."""

import os

from ..core.errors import InputError


def listening_host(host: str | None = None) -> str:
    """`host`, or else `GRADIO_SERVER_NAME`, or else loopback. A Space needs every address."""
    return host or os.environ.get("GRADIO_SERVER_NAME") or ("0.0.0.0" if os.environ.get("SPACE_ID") else "127.0.0.1")


def cannot_listen(host: str) -> InputError:
    return InputError(
        f"Cannot listen on {host}: another program has the port, or this machine has no such address. "
        "Set GRADIO_SERVER_PORT to a free port, or GRADIO_SERVER_NAME to another address."
    )
