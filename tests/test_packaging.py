"""The sdist makes a wheel that works outside the checkout, with no C compiler."""

import os
import shutil
import subprocess
import sys
import sysconfig

from support import ROOT


def test_a_wheel_from_the_sdist_runs_the_coke_loop_and_a_new_project(tmp_path):
    def run(*command, **options):
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__"),
    )
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        *tmp_path.glob("*.whl"),
    )
    # The dependencies are borrowed. A path in a .pth file does not bring the checkout's own hook with it.
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    shutil.rmtree(source)

    bare = {
        "cwd": tmp_path,
        "env": {"PATH": str(python.parent), "XDG_CACHE_HOME": os.environ["XDG_CACHE_HOME"]},
    }
    assert run(python, "-c", "import cyplc.ext.scan as m; print(m.__file__)", **bare).startswith(
        str(tmp_path)
    )
    run("cyplc", "new", "coke", "--from", "coke", **bare)
    assert "co = 0." in run("cyplc", "sim", "coke", "--for", "1h", **bare)
    run("cyplc", "new", "demo", **bare)
    for options in ([], ["--plc=hil"]):
        assert "4 passed" in run(python, "-m", "pytest", *options, **(bare | {"cwd": tmp_path / "demo"}))
