"""The wheel holds all that a run needs, and puts nothing but `lfpcore` into site-packages."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

CHECKOUT = Path(__file__).parents[1]
PUBLISH_AND_QUERY = """
import lfpcore, sys
from lfpcore.cli.main import main
from lfpcore.store.publish import publish_frames
print(lfpcore.__file__)
publish_frames("warehouse", {})
sys.exit(main(["sql", "SELECT count(*) FROM flags"]))
"""


def files_in(folder):
    return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}


def test_the_wheel_is_whole_and_works_from_another_folder(tmp_path):
    [wheel] = WheelBuilder(str(CHECKOUT)).build(directory=str(tmp_path), versions=["standard"])
    installed = tmp_path / "site-packages"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(installed)
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["lfpcore"]
    assert files_in(CHECKOUT / "lfpcore") <= files_in(installed / "lfpcore")
    for folder in ("flows", "schemas", "sql", "warehouse/queries"):
        assert files_in(CHECKOUT / folder) == files_in(installed / "lfpcore/bundled" / folder)

    command, environment = [sys.executable, "-c", PUBLISH_AND_QUERY], os.environ | {"PYTHONPATH": str(installed)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(installed))
