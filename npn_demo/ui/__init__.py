"""The page. Only this package imports Gradio or Plotly."""

from .page import Page, launch

__all__ = ["Page", "launch"]
