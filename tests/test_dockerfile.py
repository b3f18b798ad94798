"""What can be checked of the image without building it."""

import re

from tests.harness import ROOT

DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()


def test_pip_is_new_enough_before_it_meets_pytorchs_index():
    before_torch = DOCKERFILE.partition("--index-url")[0]
    (major,) = re.findall(r"pip install .*\bpip==(\d+)", before_torch)
    assert int(major) >= 24


def test_all_that_is_copied_exists_and_is_let_into_the_build():
    copied = {name for line in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()}
    assert copied == set(re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)
