"""How this folder was made. It is frozen, so there is no need to run this again.

With commit 260ebb4 unpacked in OLD:

    PYTHONPATH=OLD/user:tests python tests/released/260ebb4/make.py

No run takes a training step, so the weights that it saves are the shipped ones, and a recipe rebuilds them from those.
"""

import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import s2swtv
from released_files import digest_of
from s2swtv import denoise
from s2swtv.pretrain.volumes import volume
from s2swtv.survey.checkpoint import FORMAT_VERSION, Checkpoint

HERE, SHIPPED = Path(__file__).resolve().parent, Path(s2swtv.__file__).parent / "method" / "network"
assert FORMAT_VERSION == 3 and SHIPPED.is_dir(), "this is not the released code"
store = Checkpoint.store


def keep_recipe(written, recipe_file, shipped):
    with zipfile.ZipFile(written) as archive:
        recipe = {"about": archive.read("about.json").decode(), "sha256": digest_of(Path(written).read_bytes())}
    (HERE / recipe_file).write_text(json.dumps(recipe | {"shipped": f"{HERE.name}/{shipped}"}) + "\n")


def store_one_slab(self, index, *rest):
    if index:
        raise KeyboardInterrupt
    store(self, index, *rest)


def main():
    # The thinnest cube that makes two slabs: slices 0 to 33, and 22 to 56.
    clean = volume((57, 16, 32), 1, "stack", 0.1)
    noisy = (clean + 0.5 * np.random.default_rng(0).standard_normal(clean.shape)).astype(np.float16)
    np.savez(HERE / "data.npz", clean=clean.astype(np.float16), noisy=noisy)
    for name, shipped, data in (("slice", "pretrained.npz", noisy[0]), ("slab", "cube.npz", noisy[:12])):
        shutil.copyfile(SHIPPED / shipped, HERE / shipped)
        denoise(data, dims=data.ndim, niter=0, save="saved.npz")
        keep_recipe("saved.npz", f"{name}.json", shipped)
    Checkpoint.store = store_one_slab
    try:
        denoise(noisy, dims=3, niter=0, checkpoint="state")
    except KeyboardInterrupt:
        shutil.copytree("state", HERE / "checkpoint", ignore=shutil.ignore_patterns("slab-weights.npz"), dirs_exist_ok=True)
        keep_recipe("state/slab-weights.npz", "checkpoint/slab-weights.json", "cube.npz")


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    main()
