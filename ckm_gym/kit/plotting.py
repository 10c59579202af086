"""Charts and drawings. Importing this loads Matplotlib."""

from ckm_gym.plotting.charting import COLOURS, Chart, in_paper_style, plain, save_figure, series, short
from ckm_gym.plotting.drawing import (
    BLOCKED_COLOUR,
    MAST_COLOUR,
    UNKNOWN_COLOUR,
    busiest_layer,
    draw_ends,
    draw_flight,
    draw_layer,
    draw_masts,
    draw_place,
    sinr_bar,
    sinr_scale,
    uav_colour,
    value_label,
)
