"""Running a user's script in a process of its own, without waiting for torch to load each time."""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

# Only other packages: a script that forgets to import soo_gym must still fail.
PRELOADED = ["stable_baselines3", "torch._dynamo", "pandas", "matplotlib.figure"]
FORKS = "forkserver" in multiprocessing.get_all_start_methods()
CONTEXT = multiprocessing.get_context("forkserver" if FORKS else "spawn")
if FORKS:
    CONTEXT.set_forkserver_preload(PRELOADED)


def as_main(script, arguments, folder, streams):
    os.chdir(folder)
    for number in (1, 2):
        os.dup2(os.open(Path(streams, str(number)), os.O_WRONLY | os.O_CREAT), number)
    multiprocessing.set_start_method(None, force=True)
    path = Path(script).resolve()
    sys.argv[1:], sys.path[:0] = arguments, [str(path.parent)]
    runpy.run_path(str(path), run_name="__main__")


def run_script(script, folder, *arguments):
    """What `python script arguments` prints when it is run in `folder`. It must succeed."""
    with tempfile.TemporaryDirectory() as streams:
        process = CONTEXT.Process(target=as_main, args=(str(script), arguments, folder, streams))
        process.start()
        process.join(280)
        process.kill()
        output, errors = (Path(streams, name).read_text(encoding="utf-8") for name in "12")
    assert process.exitcode == 0, errors
    return output
