"""The command line: parameters, messages, progress and exits."""

import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from helpers import COMMAND, QUICK, QUICK_WORDS, noisy_cube, packed, read_rsf, run, sfs2swtv, start, write_rsf, write_segy
from s2swtv import DataWarning, denoise
from s2swtv.cli.arguments import Par
from s2swtv.cli.launch import MAINS, PROGRAMS
from s2swtv.cli.manual import read_manual
from s2swtv.runtime.parameters import resolve

CUBE = noisy_cube()
PIPE = subprocess.PIPE


def without(package, *arguments):
    """Run the program in a Python that can't import `package`."""
    code = f"import sys; sys.modules[{package!r}] = None; from s2swtv.cli.launch import sfs2swtv; sfs2swtv()"
    return subprocess.run([sys.executable, "-c", code, *arguments], input=packed(CUBE), capture_output=True)


def test_a_real_pipe_gives_the_python_result_in_silence():
    done = subprocess.run([*COMMAND, *QUICK_WORDS, "gamma=0.02"], input=packed(CUBE), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert np.array_equal(read_rsf(done.stdout)[0], denoise(CUBE, gamma=0.02, **QUICK))


@contextmanager
def ending_with(code, *words, stdin, out=os.devnull, err="err"):
    process = start("s2swtv", [*QUICK_WORDS, *words], stdin, out, err)
    try:
        yield process
        process.join(300)
        assert process.exitcode == code
    finally:
        process.kill()


def test_a_slice_comes_out_before_the_next_goes_in():
    size, received = CUBE[0].nbytes, b""
    os.mkfifo("in")
    os.mkfifo("out")
    with ending_with(-signal.SIGPIPE, stdin="in", out="out"), open("in", "wb", buffering=0) as feed:
        # The reader then goes away, as `head` would.
        with open("out", "rb", buffering=0) as output:
            feed.write(packed(CUBE)[: -2 * size])
            while len(received.partition(b"\f\f\x04")[2]) < size:
                received += (chunk := output.read(size))
                assert chunk
        feed.write(CUBE[1:].tobytes())
    assert Path("err").read_text() == ""


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 143)])
def test_an_interrupt_ends_quietly_and_leaves_no_half_file(number, code):
    os.mkfifo("err")
    words = "niter2=1000000", "verb=y", "segyout=out.sgy"
    with ending_with(code, *words, stdin=write_rsf("in.rsf", CUBE)) as process, open("err", "rb") as said:
        next(line for line in said if b"slice 1 of" in line)
        os.kill(process.pid, number)
        assert said.read() == b""
    assert not list(Path().glob("out.sgy*"))


def test_a_terminal_gets_a_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    with ending_with(0, stdin=packed(CUBE), err=os.ttyname(theirs)):
        pass
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    assert b"[####" in shown and b"slice 3/3" in shown and b" left" in shown


def test_verb_gives_plain_lines():
    said = sfs2swtv("verb=y", stdin=packed(CUBE)).err
    assert "slice 3 of 3" in said and all(line.startswith("sfs2swtv: ") for line in said.split("\n")[:-1]) and "\x1b" not in said


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("gamma=abc", "gamma=abc is not a number"),
        ("gamma=0,01", "comma"),
        ("gamma=", "has no value"),
        ("rate=1.5", "out of range"),
        ("verb=maybe", "neither y nor n"),
        ("preset=nice", "not one of"),
        ("preset=a\nb", "not one of"),
        ("io=fast", "not one of"),
        ("device=cuda:99", "not on this machine"),
        ("par=gone.par", "cannot read par=gone.par"),
        ("par=loop.par", "reads itself"),
        ("load=gone.npz", "cannot read the weights"),
        ("save=gone/w.npz", "cannot write"),
        ("noise=gone/n.rsf", "cannot write"),
        ("qc=report.doc", "must end in"),
        ("key=cdp", "needs segyin="),
    ],
)
def test_a_bad_parameter_is_named(argument, cause):
    Path("loop.par").write_text("par=loop.par")
    sfs2swtv(argument, stdin=packed(CUBE)).assert_refused(cause)


def test_yes_and_no_have_several_spellings():
    spellings = ["y", "yes", "True", "1", "n", "NO", "false", "0"]
    assert [resolve({"fill": word})[0].fill for word in spellings] == [True] * 4 + [False] * 4


def test_an_unknown_key_warns_with_the_nearest():
    done = sfs2swtv("gama=1", stdin=packed(CUBE))
    assert (done.code, done.err) == (0, "sfs2swtv: warning: unknown parameter gama= (the nearest is gamma=)\n")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *{"strenght": "strength", "sede": "seed", "Gamma": "gamma", "--mu": "mu", "dim": "dims", "datapth": "datapath"}.items(),
        *((stray, None) for stray in ("n1", "eps", "rect1", "threshold", "lambda", "mode", "type", "scale", "x")),
    ],
)
def test_only_a_near_miss_is_suggested(typed, meant):
    with pytest.warns(DataWarning) as said:
        Par([f"{typed}=1"], read_manual(MAINS["s2swtv"]).parameters).warn_of_unknown()
    ending = f"(the nearest is {meant}=)" if meant else "is ignored"
    assert [str(each.message) for each in said] == [f"unknown parameter {typed}= {ending}"]


def test_an_unknown_key_is_said_before_any_input_has_come():
    with subprocess.Popen([*COMMAND, "gama=1"], stdin=PIPE, stdout=PIPE, stderr=PIPE) as process:
        assert b"gama=" in process.stderr.readline() and process.poll() is None


@pytest.mark.parametrize("program", PROGRAMS)
def test_no_arguments_give_the_manual(program):
    done = run(program)
    headings = [line for line in done.out.decode().splitlines() if not line.startswith("\t")]
    assert done.code == 0 and headings == ["NAME", "DESCRIPTION", "SYNOPSIS", "COMMENTS", "PARAMETERS", "SOURCE", "VERSION"]


def test_help_and_parameter_errors_need_no_torch():
    assert b"gamma=0.01" in without("torch", "--help").stdout
    assert without("torch", "mu=0").stderr.startswith(b"sfs2swtv: mu=0 is out of range")


@pytest.mark.parametrize(
    ("package", "argument", "advice"),
    [
        ("torch", "seed=0", b"pip install torch"),
        ("numpy", "seed=0", b"pip install numpy"),
        ("greenlet", "seed=0", b"pip install greenlet"),
        ("psutil", "seed=0", b"pip install psutil"),
        ("tqdm", "seed=0", b"pip install tqdm"),
        ("webencodings", "seed=0", b"pip install webencodings"),
        ("matplotlib", "qc=a.png", b"[plots]"),
        pytest.param("dask", "workers=1", b"[cluster]", marks=pytest.mark.long),
        ("m8r", "io=m8r", b"C binding"),
    ],
)
def test_a_missing_package_gets_one_line_of_advice(package, argument, advice):
    done = without(package, argument)
    assert done.returncode == 1 and done.stderr.count(b"\n") == 1 and advice in done.stderr


def test_the_report_is_drawn_whatever_the_labels_hold():
    cube = np.stack([CUBE[0] * 0, CUBE[0]])
    header = packed(cube, 'd1=0.004 label1="$\\nope{$" label2="Dur?e" label3="$x^"').replace(b"?", b"\xe9", 1)
    done = sfs2swtv("qc=qc.png", stdin=header)
    assert done.err == "" and np.array_equal(done.data, denoise(cube, **QUICK)) and imread("qc.png").std() > 0.1


def test_the_report_of_segy_is_drawn_once_the_files_are_closed():
    write_segy("in.sgy", CUBE[0], {21: np.arange(20) + 5})
    assert sfs2swtv("segyin=in.sgy", "segyout=out.sgy", "qc=qc.pdf").err == "" and Path("qc.pdf").read_bytes().startswith(b"%PDF")
