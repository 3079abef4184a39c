"""What release 0.1.0 stored still opens, and what it took is still taken. Add to these tests, and never edit their lists."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import released_files as released
import s2swtv
from helpers import gain, packed, read_rsf, read_segy, rms, run, write_rsf, write_segy
from s2swtv import DataWarning, InputError, denoise

CLEAN, NOISY = released.array("clean"), released.array("noisy")
SMALL = NOISY[:2, :16, :32]
CONVS = ["mgr", "partial", "plain"]


def words(parameters):
    return [f"{name}={'ny'[value] if isinstance(value, bool) else value}" for name, value in parameters.items()]


# The release gained 10.8 and 10.6 dB here, and 9.1 and -1.6 dB with the two layers swapped.
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("is_saved", [True, False], ids=["saved", "shipped"])
def test_compact_weights_denoise_without_training(refine, is_saved):
    file = released.weights("compact-mgr.json", "w.npz") if is_saved else released.FOLDER / "shipped.npz"
    assert gain(denoise(NOISY[0], load=file, niter=0, refine=refine), NOISY[0], CLEAN[0]) > 9.5


def test_compact_weights_are_what_is_used():
    file = released.weights("compact-mgr.json", "w.npz", swapped=("stem.2.first.weight", "stem.2.second.weight"))
    assert gain(denoise(NOISY[0], load=file, niter=0, refine=False), NOISY[0], CLEAN[0]) < 3


@pytest.mark.parametrize("conv", CONVS[1:])
def test_compact_weights_of_the_other_convolutions_are_used(conv):
    right, wrong = (
        denoise(SMALL[0], load=released.weights(f"compact-{conv}.json", "w.npz", swapped), conv=conv, niter=0, refine=False)
        for swapped in ((), ("stem.2.first.weight", "stem.2.second.weight"))
    )
    assert rms(right - wrong) > 0.1 * rms(right)


@pytest.mark.parametrize("conv", CONVS)
def test_the_papers_network_gives_what_it_gave(conv):
    file, then = released.weights(f"paper-{conv}.json", "w.npz"), released.array(f"paper-{conv}")
    now = denoise(NOISY[0], preset="paper", conv=conv, load=file, niter=0, nsample=2, dropout=0)
    # bfloat16 moves it by up to 0.016, and swapping neighbouring layers of the encoder by 0.07 to 3.
    assert rms(now - then) < 0.04 * then.std()


RUNS = {
    "checkpoint-default": ({"niter": 0}, None),
    "checkpoint-loaded": ({"preset": "fast", "niter": 0}, "compact-mgr.json"),
    "checkpoint-paper": ({"preset": "paper", "niter": 0, "niter2": 1, "nsample": 2}, "paper-mgr.json"),
}


def half_done(name):
    """The parameters that resume it."""
    parameters, recipe = RUNS[name]
    loaded = {"load": released.weights(recipe, "w.npz")} if recipe else {}
    return parameters | loaded | {"checkpoint": released.checkpoint(name, "state")}


def finished_slices(name):
    return [np.load(file)["clean"] for file in sorted((released.FOLDER / name).glob("000/*.npz"))]


@pytest.mark.parametrize("name", RUNS)
def test_a_half_done_checkpoint_keeps_its_slices_and_finishes(name):
    parameters = half_done(name)
    with pytest.warns(DataWarning, match="the rest come from a newer method") as said:
        output = denoise(NOISY, **parameters)
    assert sum("newer method" in str(each.message) for each in said) == 1
    assert np.array_equal(output[:2], finished_slices(name))
    if name == "checkpoint-paper":  # whose weights were never trained
        assert np.isfinite(output).all() and not np.allclose(output[2:], NOISY[2:])
    else:
        assert gain(output[2:], NOISY[2:], CLEAN[2:]) > 9
    # Complete now, so there is nothing to say.
    assert np.array_equal(denoise(NOISY, **parameters), output)


@pytest.mark.filterwarnings("ignore:.*newer method")
def test_the_rest_start_from_the_checkpoints_weights():
    parameters = half_done("checkpoint-default")
    released.checkpoint("checkpoint-default", "other")
    released.weights("checkpoint-default/weights.json", "other/weights.npz", ("stem.2.first.weight", "stem.2.second.weight"))
    right, wrong = (denoise(NOISY, **parameters | {"checkpoint": folder})[2:] for folder in ("state", "other"))
    assert gain(right, NOISY[2:], CLEAN[2:]) > gain(wrong, NOISY[2:], CLEAN[2:]) + 0.1


def test_the_program_finishes_a_checkpoint_with_one_line_and_raises_its_format():
    done = run("s2swtv", *words(half_done("checkpoint-default")), stdin=packed(NOISY))
    assert np.array_equal(done.data[:2], finished_slices("checkpoint-default"))
    assert len(done.err.splitlines()) == 1 and "newer method" in done.err
    # So that the old release refuses to add to it.
    assert json.loads(Path("state/state.json").read_text())["version"] > 1


@pytest.mark.parametrize(("change", "cause"), [({"gamma": 0.5}, "gamma=0.01, not 0.5"), ({"preset": "best"}, "preset=default")])
def test_a_checkpoint_of_other_parameters_is_still_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        denoise(NOISY, **half_done("checkpoint-default") | change)


def test_the_exceptions_are_of_the_same_kinds():
    assert issubclass(s2swtv.InputError, ValueError) and issubclass(s2swtv.DataWarning, UserWarning)


BRIEF = {"preset": "fast", "niter": 4, "niter2": 1, "nsample": 2}
# Each must change the result of BRIEF.
SHAPING = {
    "preset": ["default", "best", "paper"], "gamma": [5.0], "mu": [5.0], "strength": [0.5], "width": [2], "fill": [True],
    "refine": [False], "wiener": [False], "balance": [False], "niter": [2], "niter2": [3], "rate": [0.5], "dropout": [0.3],
    "nsample": [16], "masking": ["row", "element"], "reg": ["tv", "none"], "slope": [False], "conv": ["partial", "plain"],
    "load": ["none"], "seed": [1],
}  # fmt: skip
# Each must leave it as it is. tests/test_cluster.py runs workers= and scheduler=.
NEUTRAL = {
    "masking": "trace", "reg": "wtv", "conv": "mgr", "device": "cpu", "threads": 1, "save": "w.npz", "checkpoint": "state",
    "verb": True,
}  # fmt: skip
GAPPED = SMALL * (np.arange(16) != 7)[:, None].astype(np.float32)


@pytest.fixture(scope="module")
def brief_result():
    return denoise(GAPPED, **BRIEF)


@pytest.mark.parametrize(("name", "value"), [(name, value) for name, values in SHAPING.items() for value in values])
def test_each_parameter_still_acts(name, value, brief_result):
    # Where there are no outliers, the refinement needs only one masked prediction.
    context = {"refine": False} if name == "nsample" else {}
    without = denoise(GAPPED, **BRIEF | context) if context else brief_result
    output = denoise(GAPPED, **BRIEF | context | {name: value})
    assert np.isfinite(output).all() and not np.array_equal(output, without)


def test_the_other_parameters_of_denoise_still_act(brief_result, capsys):
    assert np.array_equal(denoise(GAPPED, **BRIEF | NEUTRAL), brief_result)
    assert Path("w.npz").is_file() and Path("state").is_dir() and "slice 2 of 2" in capsys.readouterr().err
    with pytest.raises(InputError, match="only one of them"):
        denoise(GAPPED, workers=1, scheduler="127.0.0.1:1")


@pytest.mark.parametrize("device", ["cuda", "cuda:1"])
def test_the_names_of_gpus_are_still_known(device):
    with pytest.raises(InputError, match="is not on this machine"):
        denoise(GAPPED, device=device)


def ran(program, line, stdin=os.devnull, **streams):
    """An unknown parameter would get a warning. So brief a training may rightly get the one about removed signal."""
    done = run(program, *line.split(), stdin=stdin, **streams)
    assert done.code == 0 and all("looks like signal" in said for said in done.err.splitlines()), done.err
    return done


def test_the_program_takes_every_parameter_as_python_does():
    every = NEUTRAL | {name: values[0] for name, values in SHAPING.items()} | {"verb": False, "device": "auto"}
    done = ran("s2swtv", " ".join(words(every)), packed(GAPPED))
    assert np.array_equal(done.data, denoise(GAPPED, **every | {"checkpoint": None}))
    run("s2swtv", "workers=1", "scheduler=127.0.0.1:1", stdin=packed(GAPPED)).assert_refused("only one of them")


def test_the_program_takes_every_file(brief_result):
    Path("brief").write_text(" ".join(words(BRIEF)))
    write_segy("in.sgy", GAPPED.reshape(32, 32), {21: np.repeat([1, 2], 16)})
    ran("s2swtv", "par=brief segyin=in.sgy segyout=out.sgy key=cdp noise=noise.sgy qc=qc.png log=log")
    assert np.array_equal(read_segy("out.sgy").reshape(GAPPED.shape), brief_result)
    assert np.allclose(read_segy("noise.sgy").reshape(GAPPED.shape), GAPPED - brief_result, atol=1e-6)
    assert Path("qc.png").stat().st_size > 10_000 and "slice 2 of 2" in Path("log").read_text()
    ran("s2swtv", "par=brief io=builtin out=out.bin noise=noise.rsf datapath=./kept_", packed(GAPPED), stdout="out.rsf")
    assert Path("out.bin").read_bytes() == brief_result.tobytes() and "kept_" in read_rsf("noise.rsf")[1]["in"]
    assert b"n3=2" in ran("s2swtv", "--dryrun=y io=auto", packed(GAPPED)).out


def test_the_programs_that_make_data_take_every_parameter():
    clean = ran("s2ssynth", "kind=gather n1=32 n2=16 n3=2 d1=0.002 peak=0.1 std=2 seed=1")
    assert clean.data.shape == (2, 16, 32) and clean.data.std() == pytest.approx(2, rel=0.05)
    noisy = ran("s2snoise", "sigma=1 band=0.25 seed=1", clean.out)
    assert rms(noisy.data - clean.data) == pytest.approx(0.5, rel=0.25)
    np.save("a.npy", SMALL[0].T)
    patch = ran("s2spatch", "npy=a.npy transp=y f1=1 f2=2 f3=0 n1=8 n2=4 n3=1 ricker=0.1 std=3").data
    assert patch.shape == (1, 4, 8) and patch.std() == pytest.approx(3, rel=1e-3)
    write_segy("a.sgy", SMALL.reshape(32, 32), {21: np.repeat([1, 2], 16)})
    assert np.array_equal(ran("s2spatch", "segyin=a.sgy key=cdp").data, SMALL)


def test_the_programs_that_compare_take_every_parameter():
    noisy, clean = write_rsf("noisy.rsf", NOISY[0]), write_rsf("clean.rsf", CLEAN[0])
    assert gain(ran("s2sbaseline", "method=mssa knob=2 clean=clean.rsf log=log", noisy).data, NOISY[0], CLEAN[0]) > 2
    assert ran("s2ssimi", "other=noisy.rsf rect1=3 rect2=3 niter=20 form=plain", noisy).data.mean() > 0.9
    ran("s2smetric", "clean=clean.rsf noisy=noisy.rsf seconds=log peak=2 group=g row=r column=1", noisy, stdout="scores")
    assert b"| r | 12." in ran("s2stable", "scores=scores quoted=scores measures=psnr").out
    ran("s2scurves", "scores=scores x=column y=psnr title=t fig=a.png")
    ran("s2spanels", "files=clean.rsf titles=a clean=clean.rsf title=t n3=1 fig=b.png", noisy)
    ran("s2sexplain", "what=method denoised=noisy.rsf title=t fig=c.png", clean)
    assert all(Path(f"{name}.png").stat().st_size > 5000 for name in "abc")
