"""Run as a script: reads every layer of one file through pyogrio, and prints the features as JSON.

GDAL picks its drivers once, when it is loaded. In a process of its own it can be left with a single one, whatever the
caller has imported, and a file that crashes it takes nothing else down.
"""

import json
import sys


def main(path: str, most: int) -> None:
    """Print a list with, for each layer, its CRS and its features as pairs of hexadecimal WKB and properties."""
    import pyogrio

    layers = []
    for name, kind in pyogrio.list_layers(path):
        if kind is not None:
            meta, _, shapes, columns = pyogrio.raw.read(path, layer=name, max_features=most, datetime_as_string=True)
            named = {key: column.tolist() for key, column in zip(meta["fields"], columns, strict=True)}
            features = [
                [
                    shape and shape.hex(),
                    {key: column[n] for key, column in named.items() if column[n] == column[n] is not None},
                ]
                for n, shape in enumerate(shapes)
            ]
            layers.append({"crs": meta["crs"], "features": features})
    json.dump(layers, sys.stdout, default=str)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
