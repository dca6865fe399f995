"""The Learn tab: short lessons, each with buttons that set up its experiment."""

import json
from typing import Any

import gradio as gr

from ..lessons import load_lessons
from ..serving.service import Service

_LATEX: list[dict[str, Any]] = [
    {"left": "$$", "right": "$$", "display": True},
    {"left": "$", "right": "$", "display": False},
]


def build(service: Service) -> None:
    with gr.Column(elem_id="lessons"):
        for number, lesson in enumerate(load_lessons(), 1):
            with gr.Accordion(f"{number}. {lesson.title}", open=number == 1, elem_classes="lesson"):
                gr.Markdown(lesson.text, latex_delimiters=_LATEX)
                with gr.Row(elem_classes="buttons"):
                    for button in lesson.buttons:
                        script = f"() => window.npn.open({json.dumps(button)})"
                        gr.Button(button["label"], size="md", variant="primary").click(
                            None, js=script, api_visibility="private"
                        )
