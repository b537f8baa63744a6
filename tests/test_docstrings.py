import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import soo_gym

MODULES = [
    module.name
    for module in pkgutil.walk_packages(soo_gym.__path__, "soo_gym.")
    if not module.ispkg
    and re.search(
        r"^ *>>> ",
        Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8"),
        re.MULTILINE,
    )
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings(name):
    if name.endswith("vec_env"):
        pytest.importorskip("stable_baselines3")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > 0
    assert failed == 0
