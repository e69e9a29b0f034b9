"""Unpacks gzip, zip and zlib data, and stops at the limit before it spends the memory."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterable

from bgn_jax.io.libraries import decoding
from bgn_jax.io.limits import check_pieces, check_unpacked

_PIECE = 2**20
_REMEDY = "Unpack it, or fetch it again."


def gunzip(data: bytes) -> bytes:
    size = 0
    with decoding("gzip file", _REMEDY, "gzip"), gzip.open(io.BytesIO(data)) as file:
        while piece := file.read(_PIECE):
            check_unpacked(size := size + len(piece))
        file.seek(0)
        return file.read()


def unzip(data: bytes) -> dict[str, bytes]:
    """Its files by name, but for those that macOS adds."""
    with decoding("zip file", _REMEDY, "zipfile"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [own for own in archive.infolist() if not own.is_dir()]
        check_pieces(len(members), "files in the archive")
        check_unpacked(sum(own.file_size for own in members))
        # Only for these does zipfile stop at the size that a member claims.
        if any(
            own.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for own in members
        ):
            raise ValueError("it uses an unusual compression")
        files: dict[str, bytes] = {}
        for own in members:
            if not own.filename.startswith("__MACOSX/") and not own.filename.endswith(".DS_Store"):
                name = own.filename if own.filename not in files else f"{len(files)}/{own.filename}"
                with archive.open(own) as member:
                    files[name] = member.read(own.file_size + 1)
        return files


def check_streams(streams: Iterable[bytes], limit: int | None = None) -> None:
    """For zlib streams that a library would unpack whole."""
    size = 0
    for stream in streams:
        unpacker = zlib.decompressobj()
        for start in range(0, len(stream), _PIECE // 64):
            if unpacker.eof:
                break
            size += len(unpacker.decompress(stream[start : start + _PIECE // 64]))
            check_unpacked(size, limit)
