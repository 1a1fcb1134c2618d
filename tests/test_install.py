"""The package as a user installs it: no extras, outside the checkout, and read-only."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_main_job_runs_from_a_wheel_and_from_git(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
    venv.create(tmp_path / "env", with_pip=True)
    pip, command = (tmp_path / "env" / "bin" / name for name in ("pip", "bayesvine"))
    run(pip, "install", *tmp_path.glob("*.whl"))
    (package,) = tmp_path.glob("env/lib/*/site-packages/bayesvine")
    before = snapshot(package)
    options = {"cwd": tmp_path, "env": {**os.environ, "BAYESVINE_DATA": ""}}

    run("chmod", "-R", "a-w", package)
    try:
        run(command, "report", "simulated-rain", "-o", "out", **options)
    finally:
        run("chmod", "-R", "u+w", package)
    assert "posterior-joint" in (tmp_path / "out" / "estimates.csv").read_text()
    assert snapshot(package) == before  # root ignores permissions, so look for writes as well

    from_wheel = run(command, "fit", "simulated-rain", "--csv", **options)
    run(pip, "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    assert run(command, "fit", "simulated-rain", "--csv", **options) == from_wheel
