"""What `make` runs first: install.py FOLDER EXTRA installs the checkout in a virtual environment.

Old versions of Python must be able to read this file, so that it can tell them that they are old.
"""

import os
import subprocess
import sys

NEEDED = (3, 11)
WITH_TORCH = ("train", "dev", "docs", "integrations")
IS_NEW_ENOUGH = "import sys; sys.exit(sys.version_info < " + repr(NEEDED) + ")"
NEEDS = "soo-gym needs Python " + ".".join(map(str, NEEDED)) + " or later"


def run(*command):
    if subprocess.call(command):
        sys.exit("failed: " + " ".join(command))


def prepare(folder):
    """Return the folder's Python, after making the folder if need be."""
    python = folder + "/bin/python"
    if os.access(python, os.X_OK):
        if subprocess.call([python, "-c", IS_NEW_ENOUGH]):
            sys.exit(NEEDS + ", and " + folder + " was made with an older one; delete that folder")
        if os.access(folder + "/bin/pip", os.X_OK):  # otherwise making it was cut short
            return python
    if sys.version_info < NEEDED:
        version = sys.version.split()[0]
        sys.exit(NEEDS + ", not " + version + "; name a newer one, as in make PYTHON=python3.12")
    run(sys.executable, "-m", "venv", folder)
    return python


def pinned_torch(install):
    """Install the pinned torch by itself, and return False if it has no wheel for this machine."""
    alone = ["--no-deps", "--only-binary", ":all:", "--constraint", "constraints.txt", "torch"]
    process = subprocess.Popen(install + alone, stderr=subprocess.PIPE)
    complaint = process.communicate()[1].decode("ascii", "replace")
    if not process.returncode:
        return True
    if "No matching distribution" not in complaint and "ResolutionImpossible" not in complaint:
        sys.exit(complaint)
    sys.stderr.write(
        "note: pip finds no wheel of the torch in constraints.txt for this Python and machine. "
        "Trying any release that pyproject.toml allows; trained agents may then differ from the "
        "documented ones. If there is none, `pip install .` gives everything but training.\n"
    )
    return False


def main(folder, extra):
    install = [prepare(folder), "-m", "pip", "install"]
    if extra not in WITH_TORCH or pinned_torch(install):
        install += ["--constraint", "constraints.txt"]
    install += ["--editable", ".[" + extra + "]"]
    run(*install)


if __name__ == "__main__":
    main(*sys.argv[1:])
