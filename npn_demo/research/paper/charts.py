"""A table's finished rows as a figure."""

import io
from collections.abc import Mapping, Sequence

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
_MARKS = "osD^vP"

Series = Sequence[tuple[float, float, float]]
"""x as a percentage, y, and y's standard error."""


def line_chart(series: Mapping[str, Series], x_title: str, y_title: str) -> bytes:
    """A PNG. The scale is linear up to 1 and logarithmic beyond, so that one large margin does not flatten the rest."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, PercentFormatter

    sheet = Figure((7.5, 4), layout="constrained")
    panel = sheet.subplots()
    for number, (name, points) in enumerate(series.items()):
        x, y, error = zip(*sorted(points), strict=True)
        panel.errorbar(x, y, error, label=name, color=_COLOURS[number % 6], marker=_MARKS[number % 6], capsize=2)
    panel.axhline(0, color="grey", linewidth=0.8)
    panel.set_yscale("symlog", linthresh=1, linscale=1.2)
    low, high = panel.get_ylim()
    panel.set_yticks([tick for tick in (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 16) if low <= tick <= high])
    panel.xaxis.set_major_formatter(PercentFormatter(decimals=0))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    panel.set(xlabel=x_title, ylabel=y_title)
    panel.spines[["top", "right"]].set_visible(False)
    sheet.legend(loc="outside right center", frameon=False)
    sheet.savefig(buffer := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
