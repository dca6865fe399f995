"""Records the run that the page shows while the app loads. Run it after a change to the weights or to a snapshot."""

import json

from npn_demo.ui.bundling import script_json
from npn_demo.ui.serving import Snapshot
from npn_demo.ui.serving.updates import to_json
from npn_demo.ui.starting import RECORDING
from npn_demo.ui.tabs.explore import first_run


def record() -> Snapshot:
    """The opening run's last snapshot. Only a few of its frames are kept, to keep the file small."""
    *_, run = filter(None, first_run().start())
    frames = run["frames"]
    return json.loads(to_json(run | {"frames": [*(frames[2**power - 1] for power in range(5)), frames[-1]]}))


if __name__ == "__main__":
    RECORDING.write_text(script_json(record()) + "\n", encoding="utf-8")
