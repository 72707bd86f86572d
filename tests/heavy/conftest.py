"""Clean environments outside the checkout. scripts/test-heavy runs this folder."""

import os
import subprocess
import sys

import pytest

from support import ROOT


class Environment:
    def __init__(self, folder):
        self.folder = folder
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}

    def create(self, *requirements, python=sys.executable, flags=()):
        self.run(python, "-m", "venv", *flags, self.folder / "venv")
        self.run("pip", "install", "--quiet", *requirements)

    def run(self, program, *arguments, status=0):
        command = [self.folder / "venv/bin" / program, *arguments]
        done = subprocess.run(
            command, cwd=self.folder, env=self.variables, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path)


@pytest.fixture(scope="session")
def sdist(tmp_path_factory):
    """The wheel beside it is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.tar.gz"))


@pytest.fixture(scope="session")
def wheel(sdist):
    return next(sdist.parent.glob("*.whl"))
