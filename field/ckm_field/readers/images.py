"""Grey pictures, as the data sets of radio-map estimation store their maps."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckm_gym import InputError
from ckm_gym.kit.maps import check_cells, check_file

SUFFIXES = (".png", ".bmp", ".jpg", ".jpeg", ".pgm")


def read_image(path: Path) -> NDArray[Any]:
    """[row, column]: levels of 8 or 16 bits, with the first row at the top."""
    from PIL import Image

    check_file(path)
    try:
        with Image.open(path, formats=("PNG", "BMP", "JPEG", "PPM")) as image:
            check_cells(image.size, str(path), "Scale the picture down.")
            if image.mode.startswith("I"):
                return np.asarray(image, np.uint16)
            pixels = np.asarray(image.convert("RGBA"))
    except InputError:
        raise
    except Exception as error:  # Pillow raises many kinds on a damaged file.
        raise InputError(f"{path} is truncated or is not a picture ({error}). Copy or save it again.") from error
    if (pixels[..., :3] != pixels[..., :1]).any() or (pixels[..., 3] != 255).any():
        raise InputError(
            f"{path} is a picture in colour or with transparent parts, so its values cannot be told. Save it as plain "
            "grey, or save the array behind it as .npy."
        )
    return pixels[..., 0]
