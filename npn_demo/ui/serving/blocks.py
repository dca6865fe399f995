"""Files must be uploaded. Left alone, Gradio downloads any address that a caller gives in place of one, uncapped."""

import contextlib
from pathlib import Path
from typing import Any

import gradio as gr


def _holds_address(value: Any) -> bool:
    if isinstance(value, dict):
        return str(value.get("path")).startswith(("http://", "https://")) or _holds_address(list(value.values()))
    return isinstance(value, list) and any(map(_holds_address, value))


class UploadsOnlyBlocks(gr.Blocks):
    async def preprocess_data(self, block_fn: Any, inputs: list[Any], *others: Any, **options: Any) -> Any:
        if _holds_address(inputs):
            raise gr.Error("This server does not fetch files from an address. Upload the file.", print_exception=False)
        return await super().preprocess_data(block_fn, inputs, *others, **options)

    def remove_uploads(self) -> None:
        """Gradio does so only at the end of its own shutdown, which a browser that is still connected cuts short."""
        for file in [Path(name) for names in self.temp_file_sets for name in [*names]]:
            with contextlib.suppress(OSError):
                file.unlink()
                file.parent.rmdir()
