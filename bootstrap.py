"""Install gelca-nb into .venv if need be, then run `gelca ARGUMENTS` or the tests, or build the manual.

python bootstrap.py demo
python bootstrap.py test [--quick]
python bootstrap.py docs [--quick]
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("GELCA_VENV") or ROOT / ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install() -> None:
    """Does nothing if the package's settings are as they were at the last install."""
    settings = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "hatch_build.py"))
    wanted = hashlib.sha256(settings + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if stamp.exists() and PYTHON.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing gelca-nb into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if not sys.dont_write_bytecode:
        pip.append("--no-compile")  # Python compiles the few modules that are used, as it goes
    if subprocess.call([*pip, "--editable", ".[test,docs]"], cwd=ROOT):
        sys.exit("The install failed. Mend what pip reports above, then run this again.")
    stamp.write_text(wanted)


def build_manual(options: "list[str]") -> int:
    """With --quick, a notebook that has not been run yet is shown without its outputs."""
    site = ROOT / "build/site"
    shutil.rmtree(site, ignore_errors=True)
    options = ["--define=run_notebooks=0" if word == "--quick" else word for word in options]
    sphinx = [str(PYTHON), "-m", "sphinx", "--fail-on-warning", "--quiet", *options, "docs", str(site)]
    print("Building the manual. Notebooks that have to be run first take some minutes.", flush=True)
    if not (status := subprocess.call(sphinx, cwd=ROOT)):
        print(f"Open {(site / 'index.html').as_uri()}")
    return status


def main(arguments: "list[str]") -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gelca-nb needs Python 3.11 or later.")
    install()
    try:
        if arguments[:1] == ["test"]:
            two_at_once = ["--numprocesses=2", "--dist=loadfile"]
            two_at_once.append("--no-loadscope-reorder")  # the app's few, long tests must not come last
            options = ["-m not slow" if word == "--quick" else word for word in arguments[1:]]
            one_thread_each = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)  # idle ones would spin
            pytest = [str(PYTHON), "-m", "pytest", *two_at_once, *options]
            return subprocess.call(pytest, cwd=ROOT, env=one_thread_each)
        if arguments[:1] == ["docs"]:
            return build_manual(arguments[1:])
        return subprocess.call([str(PYTHON), "-m", "gelca_nb", *arguments])
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
