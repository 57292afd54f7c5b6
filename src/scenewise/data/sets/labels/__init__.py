"""Labels that lie on imagery: polygons, lines, points, tables of coordinates, and rasters of classes."""
