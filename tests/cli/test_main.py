import subprocess
import sys

import pytest

from lfpcore.cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: lfpcore {command}" in capsys.readouterr().out


@pytest.mark.parametrize("words", [["runn"], ["run", "--capacity"], ["run", "--no-such-flag"]])
def test_wrong_usage_is_one_line_and_status_2(words, capsys):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--help" in line


@pytest.mark.parametrize("words", [["--help"], ["sql", "--help"], ["run", "--help"]])
def test_help_imports_neither_prefect_nor_dask_nor_numba(words):
    command = [sys.executable, "-X", "importtime", "-m", "lfpcore", *words]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "lfpcore" in imported
    assert not imported & {"prefect", "dask", "distributed", "numba"}
