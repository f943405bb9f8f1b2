"""The flow on real Prefect servers: the temporary one, and the one that `lfpcore schedule` starts."""

import os
import signal
from contextlib import suppress

import httpx
import pytest

from lfpcore.store.warehouse import Warehouse
from tests.batch.processes import Family, free_port, wait_until
from tests.batch.site import DAYS, assert_same_tables


def test_the_flow_gives_the_direct_tables_and_stays_on_loopback(site, clean, prefect_environment):
    process = site.deliver(*DAYS).start("--workers", 1, "--report", env=prefect_environment)
    family = Family(process)
    wait_until(family.has_worker)
    assert all(member.environ()["DO_NOT_TRACK"] == "1" for member in family.alive() if "python" in member.name())
    wait_until(lambda: family.look() and process.poll() is not None)
    output = process.communicate()[0]
    assert process.returncode == 0, output
    assert output.splitlines()[-1] == f"Report: {site.warehouse}/report/index.html"
    assert family.hosts == {"127.0.0.1"}
    family.wait_until_gone()
    assert_same_tables(site.tables(), clean)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM", "SIGKILL"])
def test_no_server_or_worker_outlives_the_run(site, prefect_environment, ending):
    process = site.deliver(*DAYS).start("--workers", 1, env=prefect_environment)
    family = Family(process)
    wait_until(family.has_worker)
    if ending == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.send_signal(signal.Signals[ending])
    output = process.communicate()[0]
    family.wait_until_gone()
    if ending != "SIGKILL":
        assert process.returncode == 130
        assert output.splitlines()[-1] == "lfpcore: interrupted."


def test_a_schedule_catches_up_fires_and_announces_critical_flags(site, prefect_environment):
    def ask(path, **body):
        with suppress(httpx.TransportError):
            return httpx.post(f"http://127.0.0.1:{port}/api/{path}", json=body, trust_env=False).json()
        return []

    def completed():
        family.look()
        assert process.poll() is None, log_path.read_text()
        return ask("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["COMPLETED"]}}})

    site.deliver(1).run()
    os.utime(Warehouse.at(site.warehouse).manifest_path(1), (0, 0))  # so that many runs were missed
    site.deliver(2)
    port, log_path = free_port(), site.folder / "log"
    flags = ("--cron", "* * * * * */20", "--timezone", "Europe/Berlin", "--port", port)
    environment = prefect_environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with log_path.open("w") as log:
        process = site.start(*flags, command="schedule", env=environment, stdout=log)
    family = Family(process)
    try:
        wait_until(lambda: any(run["auto_scheduled"] for run in completed()))
        wait_until(lambda: any(run["deployment_id"] and not run["auto_scheduled"] for run in completed()))
        assert site.query("SELECT max(day(day)) FROM pack_health") == [(2,)]
        [deployment] = ask("deployments/filter")
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Berlin"
        assert any("| critical |" in artifact["data"] for artifact in ask("artifacts/filter"))
        of_flags = {"event": {"name": ["lfpcore.flag.critical"]}}
        [event] = wait_until(lambda: ask("events/filter", filter=of_flags)["events"])
        assert (event["payload"]["pack_id"], event["payload"]["cell_id"]) == ("pack-02", "3")
    finally:
        family.look()
        process.terminate()
    assert process.wait() == 0, log_path.read_text()
    family.wait_until_gone()
    assert family.hosts == {"127.0.0.1"}
