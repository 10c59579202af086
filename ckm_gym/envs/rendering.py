"""Pictures and text of what the UAV knows. Imported at the first `render()`."""

from typing import Any

import numpy as np

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.limits import MAX_ABS_DB

_MAX_TEXT_COLUMNS = 100


class Viewer:
    """Frames without a display, or a Matplotlib window."""

    def __init__(self, window: bool) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._pyplot: Any = None
        if window:
            from matplotlib import pyplot

            self._pyplot, self._figure = pyplot, pyplot.figure("ckm-gym", figsize=(8.8, 4.32), dpi=100)
        else:
            self._figure = Figure(figsize=(8.8, 4.32), dpi=100)
            FigureCanvasAgg(self._figure)

    def draw(self, knowledge: Knowledge, origin_m: tuple[float, float, float], seconds: float) -> Any:
        """Return an RGB frame, or show it in the window for `seconds`."""
        from ckm_gym.maps.plotting import draw_ends, draw_flight, draw_layer, sinr_bar, sinr_scale

        figure, layer = self._figure, knowledge.position[2]
        figure.clear()
        believed = ChannelMap(
            np.clip(knowledge.estimate_db, -MAX_ABS_DB, MAX_ABS_DB), knowledge.cell_m, origin_m, knowledge.blocked
        )
        scale = sinr_scale(knowledge.estimate_db, knowledge.rules.threshold_db)
        points_m = believed.centres_m(np.vstack([knowledge.path, knowledge.goal]))
        panels = {
            "believed map": believed.sinr_db,
            "measured cells (grey: unmeasured)": np.where(knowledge.measured, believed.sinr_db, np.nan),
        }
        for left, (title, values) in zip((0.085, 0.52), panels.items(), strict=True):
            axes = figure.add_axes((left, 0.12, 0.35, 0.72), title=title)
            image = draw_layer(axes, believed, values, layer, scale)
            draw_flight(axes, points_m[:-1])
            draw_ends(axes, points_m[-2], points_m[-1])
        sinr_bar(figure, image, cax=figure.add_axes((0.895, 0.12, 0.018, 0.72)))
        figure.suptitle(f"{_status(knowledge)}, height {points_m[-2, 2]:.0f} m (circle: UAV, star: goal)")
        canvas: Any = figure.canvas
        canvas.draw()
        if self._pyplot is None:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:
            self._pyplot.pause(seconds)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot is not None:
            self._pyplot.close(self._figure)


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
    legend = "U UAV  G goal  * flight  # blocked  . measured  X measured outage  x believed outage"
    return "\n".join([f"{_status(knowledge)}, layer {layer}", *rows, legend, ""])


def _status(knowledge: Knowledge) -> str:
    return f"round {knowledge.round + 1} of {knowledge.rules.total_rounds}, {knowledge.budget_m:.0f} m left"
