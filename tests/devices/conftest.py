import contextlib
import os

import pytest

from tests.devices.rigs import Setup

os.environ.setdefault("PYTEST_RUNNING", "1")  # keeps pymmcore-plus from writing a log in the home folder


@pytest.fixture
def setup():
    """Makes a Setup, and releases its devices after the test."""
    with contextlib.ExitStack() as stack:

        def make(*arguments, **tables):
            made = Setup(*arguments, **tables)
            stack.enter_context(made.shared.cleanup)
            return made

        yield make
