"""Runs the page's jobs without a browser."""

import asyncio

from npn_demo.ui.serving import Visitor


def last_status(service, work):
    """What a panel is told when `work` ends."""

    async def watch():
        return [status async for status in service.follow(Visitor(), "panel", work, pause=0)][-1]

    return asyncio.run(asyncio.wait_for(watch(), 300))
