import gradio as gr

from npn_demo.ui.gradio_internals import with_queue


def test_two_streams_of_a_closed_tab_can_both_end():
    waiting = with_queue(gr.Blocks(), 5)._queue.pending_messages_per_session
    waiting["closed"], waiting["open"] = [], []
    del waiting["closed"]
    del waiting["closed"]
    assert list(waiting) == ["open"]


def test_the_queue_keeps_no_statistics():
    queue = with_queue(gr.Blocks(), 5)._queue
    queue.events_recorded = 10_000
    record = {"function": "run", "status": "success", "process_time": 1.0}
    assert queue.compute_analytics_summary([record]) == {"functions": {}}
