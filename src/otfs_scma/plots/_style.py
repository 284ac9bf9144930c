"""What all figures share: styles that survive greyscale, literal text, and saving."""

import io
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otfs_scma import _checks, _files
from otfs_scma.simulation._internal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette. The three cycles differ in length, so combinations seldom repeat.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg")
_MARKERS = "os^DP*Xhp<>"
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index % len(_LINES)],
        "markerfacecolor": "none",
        "linewidth": 1.3,
    }


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple["Figure", list["Axes"]]:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, list(axes.ravel())


def literal(text: str, width: int = 60) -> str:
    """Keep a user's text from being read as mathematics, and from running off the figure."""
    return "\n".join(textwrap.wrap(printable(text), width)).replace("$", r"\$")


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> Any:
    # Matplotlib drops labels that start with an underscore, so the text is set afterwards.
    box = owner.legend(
        handles, ["label"] * len(handles), fontsize="small", handlelength=3, **options
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label, 44))
    return box


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure as PNG, PDF, SVG, EPS or JPG, by the file's ending, and close it.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
    path : path-like

    Examples
    --------
    >>> plots.save(plots.factor_graph(codebooks.get()), "graph.pdf")
    """
    import matplotlib.pyplot as plt

    stream = io.BytesIO()
    try:
        # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
        with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            ending = _checks.choice("the plot file's ending", Path(path).suffix, _ENDINGS)
            figure.savefig(stream, format=ending[1:], dpi=150)
    finally:
        plt.close(figure)
    _files.write_atomically(Path(path), stream.getvalue())
