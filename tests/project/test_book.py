"""The book's flows, on rsf.proj where Madagascar is installed and on plain SCons otherwise."""

import functools
import http.server
import shlex
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from helpers import ROOT, needs_madagascar, read_rsf, shell

SCONS = f"{shlex.quote(sys.executable)} -m SCons -Q"


@pytest.fixture(autouse=True)
def book(in_empty_folder):
    for file in [*ROOT.glob("book/*.py"), *ROOT.glob("book/*/SConstruct"), *ROOT.glob("book/*/quoted.tab")]:
        file.relative_to(ROOT).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, file.relative_to(ROOT))
    Path("user").symlink_to(ROOT / "user")


def scons(folder, arguments=""):
    return shell(f"{SCONS} {arguments}", cwd=f"book/{folder}").decode()


@pytest.mark.long
def test_a_folder_builds_once_and_a_change_rebuilds_only_what_follows_from_it():
    with open("book/methods.py", "a") as listing:
        listing.write("PLAIN += ' niter=2 nsample=2'")
    scons("explain", "-j2")
    assert all(imread(f"book/explain/Fig/{name}.png").std() > 0.1 for name in ("WTV_explain", "fig_flow"))
    assert "s2s" not in scons("explain")
    again = scons("explain", "preset=fast")
    assert "preset=fast" in again and "fig_flow" in again and "s2snoise" not in again and "what=derivatives" not in again


def test_parallel_jobs_find_no_tools_left_to_load():
    Path("book/SConstruct").write_text("import flows\nprint('tools:', DefaultEnvironment().get('TOOLS', []))")
    assert "tools: []" in scons(".")


@pytest.mark.long
def test_a_comparison_and_its_curves_and_table_are_drawn():
    Path("book/own").mkdir()
    Path("book/own/SConstruct").write_text(
        "import sys\nsys.path.insert(0, '..')\nfrom flows import *\nfrom methods import *\n"
        "Flow('a', None, 's2ssynth n1=32 n2=32')\nFlow('b', 'a', 's2snoise')\n"
        "table('t', compare('b', 'a', {'MSSA': ALL['MSSA']}, 'Set', '0.1', 'panels'))\n"
        "Result('curves', 't.txt', 's2scurves scores=$SOURCE', stdin=0)\nEnd()"
    )
    scons("own")
    assert "| MSSA | 2" in Path("book/own/Fig/t.md").read_text()
    assert all(imread(f"book/own/Fig/{name}.png").std() > 0.02 for name in ("panels", "curves"))


@pytest.mark.parametrize(
    "folder", ["paper", "synthetic", "field", "ablation", "hyper", "warm", "correlated", "cube", "land", "prestack", "coherent"]
)
def test_every_folder_plans_its_figures(folder):
    assert "Fig/" in scons(folder, "-n size=full preset=paper")


@pytest.mark.parametrize(("has_bm3d", "method", "row"), [(True, "clip+bm3d", "and BM3D"), (False, "clip", "alone")])
def test_the_land_chapter_names_the_baseline_that_it_runs(has_bm3d, method, row):
    listing = Path("book/methods.py")
    listing.write_text(listing.read_text().replace('find_spec("bm3d")', str(has_bm3d)))
    plan = scons("land", "-n")
    assert f"method={method} " in plan and f'row="TF clipping {row}"' in plan


def test_local_data_are_taken_from_any_folder_name():
    Path("my $data; here").mkdir()
    np.save("my $data; here/clean_marmousi2_imp_conv.npy", image := np.random.default_rng(0).standard_normal((710, 320)))
    scons("explain", "'data=../../my $data; here' clean.rsf")
    patch = np.fromfile("book/explain/clean.rsf@", "f4").reshape(64, 64)
    assert np.corrcoef(patch.ravel(), image[640:704, 250:314].ravel())[0, 1] == pytest.approx(1)


def test_data_are_fetched_from_a_server_and_a_failure_leaves_no_file(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    Path("served").mkdir()
    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(http.server.SimpleHTTPRequestHandler, directory="served"))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    listing = Path("book/datasets.py")
    listing.write_text(listing.read_text().replace("https://raw.githubusercontent.com", f"http://127.0.0.1:{server.server_port}"))
    try:
        failed = subprocess.run(f"{SCONS} data=fetch clean.rsf", shell=True, cwd="book/explain", capture_output=True, text=True)
        assert failed.returncode and "cannot fetch" in failed.stderr and not list(Path("book/explain").glob("vp_*"))
        model = Path("served/devitocodes/data/bbb6bc99ccf91b0f6451bd4b7f46353382edf4d0/Simple2D/vp_marmousi_bi")
        model.parent.mkdir(parents=True)
        np.random.default_rng(0).uniform(2, 3, (1601, 401)).astype("f4").tofile(model)
        scons("explain", "data=fetch clean.rsf")
    finally:
        server.shutdown()
        server.server_close()
    monkeypatch.chdir("book/explain")
    assert read_rsf("clean.rsf")[0].std() == pytest.approx(0.169, rel=1e-3)


def test_downloads_share_no_draft_and_a_killed_or_cut_one_leaves_nothing(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    Path("book/SConstruct").write_text("from flows import *\nFetch('data.bin', 'x', ARGUMENTS['server'])\nEnd()")
    size, runs, replies = 1 << 20, [], []
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as cleanup:
        server.settimeout(60)
        command = [*shlex.split(SCONS), f"server=http://127.0.0.1:{server.getsockname()[1]}", "data.bin"]
        for letter in (b"a", b"b", b"c", b"d"):
            runs.append(cleanup.enter_context(subprocess.Popen(command, cwd="book", stderr=subprocess.PIPE, text=True)))
            replies.append(cleanup.enter_context(server.accept()[0]))
            replies[-1].recv(size)
            replies[-1].sendall(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n" % (2 * size) + letter * size)
        runs[3].kill()
        replies[2].close()
        assert "cannot fetch" in runs[2].communicate()[1] and not list(Path("book").glob("data.bin"))
        for run, reply, letter in zip(runs, replies, (b"a", b"b"), strict=False):
            reply.sendall(letter * size)
            assert run.wait() == 0 and Path("book/data.bin").read_bytes() == letter * 2 * size
    assert [file.name for file in Path("book").glob("data*") if file.suffix != ".py"] == ["data.bin"]


@pytest.mark.long
@needs_madagascar
def test_the_chapter_with_native_programs_builds():
    scons("madagascar", "preset=fast")
    assert "fxdecon 20" in Path("book/madagascar/Fig/fxdecon.md").read_text()
    assert Path("book/madagascar/Fig/removed.vpl").stat().st_size > 1000
