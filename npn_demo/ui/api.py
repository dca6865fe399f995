"""The API route `/reconstruct`."""

import html
from collections.abc import AsyncIterator
from contextlib import aclosing
from pathlib import Path
from typing import Any

import gradio as gr

from ..core.errors import InputError
from ..problems.source import Source
from ..storage import from_record, parse_json
from .figures import run_steps
from .serving import Service, Visitor, Work


def _answer(update: dict[str, Any]) -> dict[str, Any]:
    """A status in the API's documented shape, which stays the same when the page's snapshots change."""
    answer = {"state": update["state"], "message": update["message"]}
    if (run := update["data"]) is None:
        return answer | {"iteration": 0}
    setup = run["setup"]
    answer |= {
        "iterations": setup["total"],
        **{name: {**figures, "image": setup["images"][name]} for name, figures in setup["references"].items()},
        **{name: setup[name] for name in ("g_error", "g_relative_error", "notes")},
        "warnings": list(run.get("warnings", ())),
    }
    if not run["frames"]:  # G's image comes first. A caller may rely on a running answer having both sides.
        return answer | {"state": "waiting" if update["state"] == "running" else update["state"], "iteration": 0}
    frame = run["frames"][-1]
    return answer | {
        "iteration": frame["iteration"],
        **{
            side: {**run["curves"][side], "image": frame[side], "settings": setup["settings"][side]}
            for side in run["curves"]
        },
        "predicted_ciz": list(range(1, run["predicted"] + 1)),
        "observed_ciz": run["observed"],
        **{name: run.get(name) for name in ("leakage", "coverage", "verdict")},
    }


def add_route(service: Service) -> None:
    async def reconstruct(experiment: Any, image: str | None = None) -> AsyncIterator[dict[str, Any]]:
        """Run the baseline and NPN on one image, and stream their curves and images."""
        try:
            record = parse_json(experiment, "The experiment") if isinstance(experiment, str) else experiment
            if not isinstance(record, dict):
                raise InputError('The experiment must be a JSON object, such as {"task": "mri"}.')
            parsed, saved = from_record(record)
            # Paths in a run.json are the caller's, and are never opened here.
            if saved.weights or saved.measurement or (saved.image and not image):
                raise InputError(
                    "This run names files of its own. Send its image as the second argument, or use npn-demo run."
                )
            source = Source(image=Path(image)) if image else Source(sample=saved.sample, crop=saved.crop)
            async with aclosing(service.follow(Visitor(), "api", Work(run_steps, (parsed, source)))) as updates:
                async for update in updates:
                    if update["state"] == "error":
                        raise InputError(update["message"])
                    if update["data"] or update["state"] == "waiting":
                        yield _answer(update)
        except InputError as error:
            raise gr.Error(html.escape(str(error), quote=False), print_exception=False) from None

    inputs = [gr.JSON(label="experiment", visible=False), gr.File(label="image", visible=False)]
    output = gr.JSON(label="run", visible=False)
    gr.Button(visible=False).click(reconstruct, inputs, output, api_name="reconstruct", concurrency_limit=None)
