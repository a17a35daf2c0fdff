import re

import pytest

from tests.release.surface import commands


@pytest.mark.parametrize("command", commands())
def test_help_shows_every_flag_and_no_python_type(eigencut, command):
    text = eigencut(*command.split(), "--help").out
    assert all(flag in text for flag in commands()[command] if flag.startswith("-"))
    assert not re.search(r"<(bool|str|list|path)|[{}]|\[\[|\.\.\.\W*\.\.\.", text)


def test_usage_shows_arguments_as_they_are_typed(eigencut):
    assert "Usage: eigencut cluster [OPTIONS] INPUT...\n" in eigencut("cluster", "-h").out
    assert (
        "Usage: eigencut cache prune [OPTIONS] [CONFIG]\n" in eigencut("cache", "prune", "-h").out
    )
