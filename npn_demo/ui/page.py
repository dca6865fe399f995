"""Builds the page from its tabs, and serves it."""

import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles

from ..core.device import get_device
from ..core.processes import on_exit_request
from ..io.read import load_image
from ..io.samples import NAMES, sample_path
from ..storage import encode, to_picture
from . import api
from .bundling import STATIC, plotly_script
from .figures import PREVIEW_SIDE, within
from .gradio_internals import UploadsOnlyBlocks, before_listening, caching_assets, head, will_share, with_queue
from .lessons import Course, load_course
from .serving import Policy, Service, Visitors, policy_for, server_folder
from .starting import cannot_listen, listening_host
from .tabs import compare, design, explore, geometry, learn, train

TABS = {
    "Explore": explore,
    "Geometry": geometry,
    "Design S": design,
    "Compare": compare,
    "Train": train,
    "Learn": learn,
}


def _theme() -> gr.themes.Base:
    """A theme with system fonts, so that nothing is fetched, and without the baseline's blue and NPN's orange."""
    fonts: list[Any] = [gr.themes.Font(name) for name in ("Inter", "ui-sans-serif", "system-ui", "sans-serif")]
    monospace: list[Any] = [gr.themes.Font(name) for name in ("ui-monospace", "Consolas", "monospace")]
    return gr.themes.Base(
        primary_hue="slate", secondary_hue="slate", neutral_hue="slate", font=fonts, font_mono=monospace
    )


def _files(address: str, folder: Path, file: str | None = None) -> Route:
    """A route that serves `folder`, or one `file` in it. Starlette's `Mount` fails behind a proxy at a sub-path."""
    files = StaticFiles(directory=folder, follow_symlink=file is not None)  # some installers link to their cache

    async def send(request: Request) -> Response:
        response = await files.get_response(file or os.path.normpath(request.path_params["file"]), request.scope)
        # Left to guess, a browser may keep an old script for days after an upgrade.
        response.headers["Cache-Control"] = "max-age=600"
        return response

    return Route(f"{address}/{file or '{file:path}'}", send)


class Page:
    """The app, to be served on `host`, or else on `GRADIO_SERVER_NAME`, or else on loopback.

    In a notebook, `Page().launch(share=False)` serves it without a public link.
    """

    def __init__(self, host: str | None = None, course: Course | None = None) -> None:
        self.course = course or load_course()
        get_device()  # a wrong NPN_DEVICE is reported now, not at the first run
        self.host = listening_host(host)
        os.environ["GRADIO_TEMP_DIR"] = str(server_folder() / "uploads")  # so that they are removed after a crash too
        self._build(policy_for(self.host, will_share()))

    def _build(self, policy: Policy) -> None:
        self.service = service = Service(policy, self.host, self.course, visitors=Visitors(self.course.samples))

        def on_tab_closed(request: gr.Request) -> None:
            service.visitors.leave(request.session_hash)

        with UploadsOnlyBlocks(
            title="NPN Explorer", analytics_enabled=False, fill_width=True, delete_cache=(600, 3600)
        ) as blocks:
            gr.HTML((STATIC / "header.html").read_text(encoding="utf-8"), elem_id="brand", apply_default_css=False)
            with gr.Tabs(elem_id="tabs"):
                for title, tab in TABS.items():
                    with gr.Tab(title, id=(name := tab.__name__.rpartition(".")[2]), elem_id=f"tab-{name}"):
                        tab.build(service)
            api.add_route(service)
            blocks.unload(on_tab_closed)
        self.blocks = with_queue(blocks, 500)

    def _sample(self, request: Request) -> Response:
        """Send a sample as a PNG. A course's sample is converted, since it may have any format and size."""
        if (name := request.path_params["name"]) in self.course.samples:
            picture = to_picture(within(load_image(self.course.samples[name]), PREVIEW_SIDE))
            return Response(encode(picture), media_type="image/png")
        return FileResponse(sample_path(name)) if name in NAMES else Response(status_code=404)

    def _handout(self, request: Request) -> Response:
        file = self.course.handouts.get(request.path_params["name"])
        return FileResponse(file, filename=file.name) if file else Response(status_code=404)

    def launch(self, port: int | None = None, **options: Any) -> str:
        """Serve, and return the address. `options` go to Gradio's `launch`."""
        share = options["share"] = will_share() if options.get("share") is None else options["share"]
        if (policy := policy_for(self.host, share)) != self.service.policy:
            self._build(policy)
        routes = [
            Route("/npn-feed/{ticket}", self.service.updates.respond),
            _files("/npn-static", plotly_script().parent, plotly_script().name),
            Route("/npn-static/samples/{name}.png", self._sample),
            Route("/npn-static/handouts/{name}", self._handout),
            _files("/npn-static", STATIC),
        ]
        threading.Thread(target=self.service.host_weights.fetch, daemon=True).start()
        self.service.join(explore.first_run())
        try:
            return self.blocks.launch(
                server_name=self.host,
                server_port=port,
                theme=_theme(),
                head=head(),
                favicon_path=STATIC / "icon.svg",
                footer_links=["api"],
                max_file_size=policy.upload_bytes,
                ssr_mode=False,
                enable_monitoring=False,
                run_history=False,
                state_session_capacity=500,
                app_kwargs={"routes": routes, "middleware": [Middleware(caching_assets)]},
                **options,
            )[1]
        except OSError:
            raise cannot_listen(self.host) from None

    def serve(self, port: int | None, open_browser: bool, free_port: Callable[[], None]) -> None:
        """Serve until Ctrl-C or SIGTERM. `free_port` is called just before the app listens."""
        with on_exit_request(self._shut_down), before_listening(free_port):
            self.launch(port, inbrowser=open_browser)

    def _shut_down(self) -> None:
        self.service.scheduler.close()
        raise KeyboardInterrupt  # on which Gradio closes its server
