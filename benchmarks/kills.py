"""SIGKILL the run at 50 random moments. After each, the warehouse must be the old one or the new one, whole, and the
next run must give the tables of a clean one. It stops at the first that is not.
"""

import io
import os
from contextlib import redirect_stdout

from benchmarks.jobs import markdown, scratch
from tests.batch.night import Night
from tests.batch.site import DAYS, Site

# Most have no workers to start, so that more of the moments fall into writing and publishing.
WAYS = {
    "In one process": (35, ("--direct", "--workers", 0)),
    "With Dask": (10, ("--direct", "--workers", 2)),
    "With Prefect and Dask": (5, ("--workers", 1)),
}


def main() -> None:
    rows = []
    with scratch() as folder, redirect_stdout(io.StringIO()):
        clean = Site(folder / "clean").deliver(*DAYS)
        clean.run()
        night = Night(folder / "night", clean.tables())
        for name, (kills, flags) in WAYS.items():
            left = night.kill_at_random(kills, *flags, env=os.environ | {"PREFECT_HOME": str(folder / "prefect")})
            rows.append([name, *map(str, (left.total(), left["old"], left["new"]))])
    print(markdown(["Run", "Killed and recovered", "Left the old warehouse", "Left the new one"], rows))


if __name__ == "__main__":
    main()
