"""Finds the packages without following soo_gym's links, which a clone on Windows may lack."""

from setuptools import find_packages, setup

inside = find_packages(include=["soo_gym*"])
beside = find_packages(include=["agents*", "training*", "wrappers*"])
setup(packages=sorted({*inside, *(f"soo_gym.{name}" for name in beside)}))
