"""Tells binary formats by their first bytes, whatever the file is called."""

import re

_AS_IMAGE = "Export the mask or the labels as PNG or TIFF."
_AS_TABLE = "Export the points as CSV."
_UNPACK = "Unpack it first."

_READ = {
    "gzip": rb"\x1f\x8b\x08",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "image": rb"\x89PNG|II[*+]\x00|MM\x00[*+]|GIF8[79]a|\xff\xd8\xff|BM.{4}\x00{4}.{2}\x00\x00",
    "npy": rb"\x93NUMPY",
    "roi": rb"Iout\x00",
    "mat": rb"MATLAB 5\.0",
    "shp": rb"\x00\x00\x27\x0a\x00",
    "gpkg": rb"SQLite format 3\x00",
    "fgb": rb"fgb\x03fgb",
    "dxf": rb"AutoCAD Binary DXF",
}
_REFUSED = [
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file", "Save it with save(..., '-v7')."),
    (rb"%PDF-", "a PDF document", "Export the drawing as SVG."),
    (rb"%!PS|\xc5\xd0\xd3\xc6", "PostScript", "Export the drawing as SVG."),
    (rb"AC10\d\d\x00", "an AutoCAD DWG drawing", "Export it as DXF."),
    (rb"\x89HDF", "an HDF5 file", "Save the array with numpy.save."),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "Save the array with numpy.save."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded", "Use numpy.save."),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file (.xls)", "Save it as .xlsx or CSV."),
    (rb"PAR1\x15", "a Parquet file", _AS_TABLE),
    (rb"ARROW1\x00", "an Arrow file", _AS_TABLE),
    (rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R data file", _AS_TABLE),
    (rb".{128}DICM", "a DICOM file", _AS_IMAGE),
    (rb".{344}n[+i]1\x00", "a NIfTI volume", _AS_IMAGE),
    (rb"NRRD000", "an NRRD volume", _AS_IMAGE),
    (rb"ZISRAWFILE", "a Zeiss CZI image", _AS_IMAGE),
    (rb"\xda\xce\xbe\x0a", "a Nikon ND2 image", _AS_IMAGE),
    (rb"8BPS\x00", "a Photoshop image", _AS_IMAGE),
    (rb"RIFF.{4}WEBP", "a WebP image", _AS_IMAGE),
    (rb"\x00\x00\x00.(ftyp|jP  )", "a HEIF, AVIF, JPEG 2000 or MP4 file", _AS_IMAGE),
    (rb"BZh\d1AY&SY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar(\x00|  \x00)", "a tar archive", _UNPACK),
]


def binary_kind(data: bytes) -> str | None:
    """One of the kinds that are read, or None. Raises ValueError for another that it knows."""
    for kind, signature in _READ.items():
        if re.match(signature, data, re.DOTALL):
            return kind
    for signature, name, remedy in _REFUSED:
        if re.match(signature, data, re.DOTALL):
            raise ValueError(f"This is {name}. bgn-jax does not read that. {remedy}")
    return None
