"""Make a virtual environment that holds vim-env: python scripts/install.py [FOLDER] [EXTRAS].

It needs nothing but Python, on any system. An old Python must be able to read this file, so that it
can be refused in plain words.
"""

import os
import subprocess
import sys

LOWEST_PYTHON = (3, 11)
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
TESTED_CPU_BUILD = "torch==2.13.0+cpu"
PROJECT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def succeeds(*command: str, quietly: bool = False) -> bool:
    output = subprocess.DEVNULL if quietly else None
    return subprocess.call(command, stdout=output, stderr=output) == 0


def install_torch_for_linux(*pip: str) -> None:
    """PyPI's torch for Linux brings gigabytes of CUDA, which vim-env never uses."""
    if succeeds(*pip, "--dry-run", "--no-deps", TESTED_CPU_BUILD, quietly=True):
        say("Installing PyTorch's CPU build from your own package sources.")
        if succeeds(*pip, TESTED_CPU_BUILD):
            return
    say("Downloading PyTorch's CPU build, about 200 MB, from " + CPU_INDEX)
    if not succeeds(*pip, "--retries", "1", "--index-url", CPU_INDEX, "torch"):
        say(
            "That failed, so pip will take PyTorch from your usual index. On Linux that build "
            "brings CUDA, which is a download of several gigabytes. Press Ctrl-C to stop."
        )


def main(folder: str = ".venv", extras: str = "", *pip_options: str) -> str:
    """Return what went wrong, if anything did."""
    if tuple(sys.version_info[:2]) < LOWEST_PYTHON:
        return (
            "vim-env needs Python " + ".".join(map(str, LOWEST_PYTHON)) + " or later, and "
            + sys.executable + " is " + sys.version.split()[0] + ". Name a newer one, as in: "
            "make audit PYTHON=python3.12"
        )  # fmt: skip
    python = os.path.join(folder, "Scripts" if os.name == "nt" else "bin", "python")
    if not succeeds(sys.executable, "-m", "venv", folder):
        return "Python could not make a virtual environment in " + folder + "; see above."
    pip = python, "-m", "pip", "install", "--disable-pip-version-check"
    has_torch = succeeds(python, "-m", "pip", "show", "torch", quietly=True)
    if sys.platform == "linux" and not has_torch:
        install_torch_for_linux(*pip)
    say("Downloading and installing what vim-env needs into " + folder + ".")
    project = PROJECT + ("[" + extras + "]" if extras else "")
    if not succeeds(*pip, "--editable", project, *pip_options):
        return "pip could not install vim-env; see above."
    return ""


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) or 0)
