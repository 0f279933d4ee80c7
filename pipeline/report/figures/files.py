"""Write figures to files, and remove outdated ones without touching the user's files."""

import hashlib
import io
import json
import re
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure

RECORD = ".drawn.json"
"""This file lists the names and hashes of the figures that were written last.

A figure whose hash differs was edited by the user, and is never deleted.
"""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _description(figure: Figure) -> str:
    """What the axes show. The PNG file holds it, and report.html gives it to screen readers."""
    y = "; ".join(dict.fromkeys(filter(None, (panel.get_ylabel() for panel in figure.axes))))
    x = "; ".join(dict.fromkeys(filter(None, (panel.get_xlabel() for panel in figure.axes))))
    return " ".join(re.sub(r"\\math\w+|[$\\{}]", "", y + f", against: {x}" * bool(x)).split())


def render(figure: Figure) -> tuple[bytes, bytes]:
    """The contents of the figure's PNG and PDF files."""
    png, pdf = io.BytesIO(), io.BytesIO()
    canvas = FigureCanvasAgg(figure)
    # Laying out the panels takes as long as drawing them, so it is done once for both formats.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine("none")
    metadata = {"Description": _description(figure)}
    canvas.print_png(png, metadata=metadata, pil_kwargs={"compress_level": 3})
    FigureCanvasPdf(figure).print_pdf(pdf, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def _recorded(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (FileNotFoundError, TypeError, ValueError):
        return {}


def replace_figures(figures: dict[str, Figure], folder: Path) -> list[Path]:
    """Write each figure as NAME.png and NAME.pdf. Returns the paths of the PNG files."""
    contents = {}
    for name, figure in figures.items():
        contents[f"{name}.png"], contents[f"{name}.pdf"] = render(figure)
    folder.mkdir(exist_ok=True)
    earlier = _recorded(folder)
    for path in folder.iterdir():
        ours = path.name in earlier and path.is_file()
        if ours and _digest(path.read_bytes()) == earlier[path.name]:
            path.unlink()
    record = {name: _digest(content) for name, content in contents.items()}
    (folder / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / f"{name}.png" for name in figures]
