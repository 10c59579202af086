"""Pictures and text of what the UAV knows. Imported at the first `render()`.

Frames are drawn with Pillow, since a Matplotlib figure takes over twenty times as long.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.plotting.drawing import BLOCKED_COLOUR, SINR_COLOURS, UNKNOWN_COLOUR, sinr_range_db, uav_colour
from ckm_gym.support.arrays import Floats, Ints

_MAX_TEXT_COLUMNS = 100
_FRAME = (880, 432)
_PANEL = 308
_TOP = 70
_LEFTS = (72, 456)
_BAR_LEFT = 788
_TITLES = ("estimated map", "measured cells (grey: unmeasured)")
_TITLES_UNDER_LOAD = ("estimated map, now", "true map, now")
_SHADES = 254  # The two palette entries after these are for unknown and blocked cells.
_STAR = np.array([(4, 10)[n % 2] * np.array([np.sin(n * np.pi / 5), np.cos(n * np.pi / 5)]) for n in range(10)])


class Window:
    """Shows frames in a Matplotlib window."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._figure = pyplot.figure("ckm-gym", figsize=(8.8, 4.32), dpi=100)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((*_FRAME[::-1], 3), np.uint8))

    def show(self, frame: Ints, seconds: float) -> None:
        """Show a frame for some time."""
        self._image.set_data(frame)
        if self._figure.canvas.required_interactive_framework:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window."""
        self._pyplot.close(self._figure)


def as_frame(
    knowledge: Knowledge,
    origin_m: tuple[float, float, float],
    mates: Sequence[Knowledge] = (),
    present_db: Floats | None = None,
) -> Ints:
    """An RGB frame of the UAV's layer: the estimated map, the measured cells, and this round's flight.

    Under load, the true map of the moment takes the place of the measured cells.
    """
    nx, ny, _ = knowledge.lattice.shape
    layer = knowledge.position[2]
    threshold_db = knowledge.rules.threshold_db
    estimate_db = knowledge.estimate_db if present_db is None else knowledge.live().estimate_db
    titles = _TITLES if present_db is None else _TITLES_UNDER_LOAD
    low_db, high_db = sinr_range_db(estimate_db.reshape(-1)[:: estimate_db.size // 8192 | 1], threshold_db)
    marks_db = (float(np.floor(low_db)), threshold_db, float(np.ceil(high_db)))
    frame = _backdrop(nx, ny, knowledge.cell_m, origin_m[:2], marks_db, titles).copy()
    draw = ImageDraw.Draw(frame)
    width, height = _panel_size(nx, ny)
    beside_db = np.where(knowledge.measured[..., layer], estimate_db[..., layer], np.nan)
    cells = [np.vstack([uav.path, uav.goal])[:, :2] for uav in (knowledge, *mates)]
    flights = [(path_cells + 0.5) * (width / nx, -height / ny) + (0, _TOP + height) for path_cells in cells]
    for left, values_db in zip(
        _LEFTS, (estimate_db[..., layer], beside_db if present_db is None else present_db[..., layer]), strict=True
    ):
        shades = np.nan_to_num(np.interp(values_db, marks_db, (0, _SHADES / 2, _SHADES - 1)), nan=_SHADES).astype(
            np.uint8
        )
        shown = np.where(knowledge.blocked[..., layer], _SHADES + 1, shades)
        panel = Image.fromarray(_palette()[shown.T[::-1]]).resize((width, height), Image.Resampling.NEAREST)
        frame.paste(panel, (left, _TOP))
        for uav, points in enumerate(flights):
            _draw_flight(draw, points + np.array([left, 0]), uav_colour(uav) if mates else "black")
    height_m = origin_m[2] + (layer + 0.5) * knowledge.cell_m
    title = f"{_status(knowledge)}, height {height_m:.0f} m (circle: UAV, star: goal)"
    draw.text((_FRAME[0] / 2, 20), title, "black", _font(16), "mm")
    return np.array(frame)


def _draw_flight(draw: Any, points: Floats, own_colour: str) -> None:
    """The last point is the goal, and the one before it the UAV."""
    for colour, width in (("white", 5), (own_colour, 3)):
        draw.line(points[:-1].reshape(-1).tolist(), colour, width)
    draw.polygon((points[-1] + _STAR).reshape(-1).tolist(), "white", "black")
    draw.ellipse([*(points[-2] - 5), *(points[-2] + 5)], "white", own_colour, 1 if own_colour == "black" else 3)


def _panel_size(nx: int, ny: int) -> tuple[int, int]:
    return max(_PANEL * nx // max(nx, ny), 1), max(_PANEL * ny // max(nx, ny), 1)


@lru_cache(maxsize=8)
def _backdrop(
    nx: int, ny: int, cell_m: float, origin_m: tuple[float, float], marks_db: tuple[float, ...], titles: tuple[str, str]
) -> Image.Image:
    """The axes, the titles and the colour bar."""
    frame = Image.new("RGB", _FRAME, "white")
    draw = ImageDraw.Draw(frame)
    font = _font(13)
    width, height = _panel_size(nx, ny)
    bottom = _TOP + height
    for left, title in zip(_LEFTS, titles, strict=True):
        draw.rectangle((left - 1, _TOP - 1, left + width, bottom), outline="black")
        draw.text((left + _PANEL / 2, _TOP - 14), title, "black", _font(15), "mm")
        draw.text((left + _PANEL / 2, bottom + 36), "x, east (m); y, north (m)", "black", font, "mm")
        for value, share in _ticks(origin_m[0], nx * cell_m, width):
            draw.line((left + share * width, bottom, left + share * width, bottom + 4), "black")
            draw.text((left + share * width, bottom + 7), value, "black", font, "mt")
        for value, share in _ticks(origin_m[1], ny * cell_m, height):
            draw.line((left - 5, bottom - share * height, left - 1, bottom - share * height), "black")
            draw.text((left - 8, bottom - share * height), value, "black", font, "rm")
    frame.paste(Image.fromarray(_palette()[_SHADES - 1 :: -1, None]).resize((16, _PANEL)), (_BAR_LEFT, _TOP))
    draw.text((_BAR_LEFT + 22, _TOP - 22), "SINR (dB)", "black", font, "mm")
    for place, value_db in enumerate(marks_db):
        draw.text((_BAR_LEFT + 22, _TOP + _PANEL * (1 - place / 2)), f"{value_db:g}", "black", font, "lm")
    return frame


def _ticks(low_m: float, span_m: float, pixels: int) -> list[tuple[str, float]]:
    values = MaxNLocator(max(pixels // 70, 1)).tick_values(low_m, low_m + span_m)
    return [(f"{value:.10g}", (value - low_m) / span_m) for value in values if 0 <= value - low_m <= span_m]


@cache
def _palette() -> Ints:
    others = [mpl.colors.to_rgb(colour) for colour in (UNKNOWN_COLOUR, BLOCKED_COLOUR)]
    colours = np.vstack([mpl.colormaps[SINR_COLOURS](np.linspace(0, 1, _SHADES))[:, :3], others])
    return np.asarray((255 * colours).round(), np.uint8)


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    path = Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)


def as_text(knowledge: Knowledge) -> str:
    """The UAV's layer with north up, thinned to at most 100 columns."""
    layer = knowledge.position[2]
    outage = knowledge.estimate_db[..., layer] < knowledge.rules.threshold_db
    symbols = np.array([" ", "x", ".", "X"])[outage + 2 * knowledge.measured[..., layer]]
    symbols[knowledge.blocked[..., layer]] = "#"
    stride = -(-len(symbols) // _MAX_TEXT_COLUMNS)
    symbols = symbols[::stride, ::stride]
    for symbol, cells in (("*", knowledge.path), ("G", [knowledge.goal]), ("U", [knowledge.position])):
        symbols[tuple((np.asarray(cells)[:, :2] // stride).T)] = symbol
    rows = ["|" + "".join(row) + "|" for row in symbols.T[::-1]]
    legend = "U UAV  G goal  * flight  # blocked  . measured  X measured outage  x estimated outage"
    return "\n".join([f"{_status(knowledge)}, layer {layer}", *rows, legend, ""])


def _status(knowledge: Knowledge) -> str:
    clock = "" if knowledge.rules.load is None else f" at {knowledge.time_s:.0f} s"
    return f"round {knowledge.round + 1} of {knowledge.rules.total_rounds}{clock}, {knowledge.budget_m:.0f} m left"
