import os

import pytest


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_letter_that_the_terminal_lacks_is_escaped_and_stops_nothing(cli, tmp_path, encoding):
    scenario = 'site = "textbook"\ndescription = "Δ wave"\n[[expect]]\nkind = "rate-limits"\n'
    (tmp_path / "mine.toml").write_text(scenario, encoding="utf-8")
    done = cli("test", "mine.toml", "--list", env=os.environ | {"PYTHONIOENCODING": encoding})
    assert "\\u0394 wave" in done.stdout
