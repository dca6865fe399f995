import gradio as gr

from npn_demo.ui.gradio_internals import with_queue


def test_two_streams_of_a_closed_tab_can_both_end():
    waiting = with_queue(gr.Blocks(), 5)._queue.pending_messages_per_session
    waiting["closed"], waiting["open"] = [], []
    del waiting["closed"]
    del waiting["closed"]
    assert list(waiting) == ["open"]
