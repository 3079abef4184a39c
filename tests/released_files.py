"""The files that releases wrote, from `tests/released/`. Nothing here may use the package, or ever change what it rebuilds.

A weights file takes megabytes, so only its recipe is kept: `about.json`, and the names and shapes of its arrays,
whose values are the shipped ones or seeded draws. The file is rebuilt, and held to the SHA-256 of the one that the release wrote.
"""

import hashlib
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).with_name("released")


def shipped_arrays(file):
    with np.load(FOLDER / file) as archive:
        return {name: archive[name].astype("<f4") for name in archive.files if name != "about.json"}


def drawn_arrays(shapes):
    """Scaled so that every layer bears on the output. NumPy keeps the stream of `RandomState` fixed."""
    draws, arrays = np.random.RandomState(0), {}
    for name, shape in shapes.items():
        reach = 2.0 / np.sqrt(np.prod(shape[1:])) if len(shape) == 4 else 0.1
        arrays[name] = (draws.randint(-127, 128, shape, dtype=np.int32) / 127 * reach).astype("<f4")
    return arrays


def archive_of(about, arrays):
    """Weights formats 1 to 3."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo("about.json"), about)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, array)
    return content.getvalue()


def digest_of(content):
    """Of the members' names and bytes, in order. The zip's own headers vary with Python's release and the system."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return hashlib.sha256(b"".join(name.encode() + archive.read(name) for name in archive.namelist())).hexdigest()


def weights(recipe_file, path, swapped=()):
    """Rebuild a weights file at `path`. With `swapped`, those two arrays change places."""
    recipe = json.loads((FOLDER / recipe_file).read_text())
    arrays = drawn_arrays(recipe["shapes"]) if "shapes" in recipe else shipped_arrays(recipe.get("shipped", "shipped.npz"))
    assert digest_of(archive_of(recipe["about"], arrays)) == recipe["sha256"]
    arrays |= {name: arrays[other] for name, other in zip(swapped, swapped[::-1], strict=True)}
    Path(path).write_bytes(archive_of(recipe["about"], arrays))
    return path


def checkpoint(name, path):
    """A copy of a checkpoint that was killed halfway, with its weights rebuilt."""
    shutil.copytree(FOLDER / name, path, ignore=shutil.ignore_patterns("*weights.json"))
    for recipe in (FOLDER / name).glob("*weights.json"):
        weights(recipe, Path(path, f"{recipe.stem}.npz"))
    return path


def array(name, folder=""):
    with np.load(FOLDER / folder / "data.npz") as data:
        return data[name].astype(np.float32)
