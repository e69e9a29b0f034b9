"""Maps and CAD drawings, which GDAL reads."""
