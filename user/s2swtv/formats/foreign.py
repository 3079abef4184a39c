"""Naming a compressed file, which no reader here takes."""

from ..messages.errors import InputError

_SIGNATURES = {b"\x1f\x8b\x08": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"PK\3\4": "zip"}


def check_not_compressed(head: bytes, name: str) -> None:
    for signature, tool in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"{name} is compressed with {tool}: unpack it first")
