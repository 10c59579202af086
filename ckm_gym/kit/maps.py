"""Maps and their limits, and the radio model that makes them."""

from ckm_gym.maps.channel_map import DATUM_WORDS, QUANTITY_WORDS, Datum, Quantity, check_position
from ckm_gym.maps.checks import threshold_for, threshold_warnings
from ckm_gym.maps.collection import NamedMap, Outline, map_files, named_maps
from ckm_gym.maps.geo import from_crs, to_degrees, to_metres
from ckm_gym.maps.limits import (
    MAX_ABS_DB,
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_LINK_CELLS,
    MAX_ROWS,
    check_cells,
    check_file,
    describe_shape,
)
from ckm_gym.maps.numpy_files import array_shapes, read_array
from ckm_gym.maps.overlap import ALIKE_DB, Overlap, Readings
from ckm_gym.radio.antenna import array_gain, null_gain, plane_gain
from ckm_gym.radio.cell_cost import CostTable
from ckm_gym.radio.coverage import Receiver, true_map, with_powers, with_sectors
from ckm_gym.radio.network import Masts, Network, draw_masts, draw_roughness
from ckm_gym.radio.register import register_of
from ckm_gym.radio.scenario import Scenario
from ckm_gym.radio.sight import TOUCH_M, reached
