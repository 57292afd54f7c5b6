"""Small rasters and label files on one piece of ground, for the tests of maps."""

import re
import threading
import warnings
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyogrio
import pyproj
import shapely
from helpers import write_raster
from rasterio import Affine

CRS, GRID = "EPSG:32632", Affine(10, 0, 500_000, 0, -10, 5_500_000)


def raster(path, values, left=0, top=0, size=1, **options):
    """Write values whose corner is at this pixel of `GRID`, with pixels ``size`` times as large."""
    place = {"crs": CRS, "transform": GRID * Affine.translation(left, top) * Affine.scale(size)}
    return write_raster(path, values, **(place | options))


def on_ground(shapes, crs=CRS):
    """Shapes in pixels of `GRID`, in a CRS."""
    project = pyproj.Transformer.from_crs(CRS, crs, always_xy=True)
    return shapely.transform(shapes, lambda xy: np.stack(project.transform(*(GRID * xy.T)), 1))


def vectors(path, shapes, fields, crs=CRS, placed=True, **options):
    """Write a layer. ``shapes`` are in pixels of `GRID`, unless ``placed`` is false."""
    shapes = on_ground(shapes, crs or CRS) if placed else np.array(shapes, dtype=object)
    columns = [np.array(v, dtype=object if isinstance(v[0], str) else None) for v in fields.values()]
    with warnings.catch_warnings(action="ignore"):
        options = {"geometry_type": "Unknown", "crs": crs} | options
        pyogrio.raw.write(str(path), shapely.to_wkb(shapes), columns, list(fields), **options)
    return path


@contextmanager
def serving(path):
    """Serve one file on loopback. The server counts the bytes that it sends, and can be broken."""
    content = path.read_bytes()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            wanted = self.server.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if not self.path.startswith("/image.tif") or self.server.fault == "error":
                return self.send_error(500 if self.server.fault else 404)
            start, stop = (
                (int(wanted[1]), min(int(wanted[2]) + 1, len(content))) if wanted else (0, len(content))
            )
            self.send_response(206 if wanted else 200)
            self.send_header("Content-Length", str(stop - start))
            if wanted:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(content)}")
            self.end_headers()
            if self.command == "GET":
                self.server.sent += stop - start
                self.wfile.write(content[start : (start + stop) // 2 if self.server.fault else stop])
            return None

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.sent, http.fault, http.ranges = 0, None, True
        http.address, http.handle_error = f"http://127.0.0.1:{http.server_port}/image.tif", lambda *_: None
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()
