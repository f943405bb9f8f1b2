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
    assert {member.environ().get("DO_NOT_TRACK") for member in family.alive() if member != family.root} == {"1"}
    wait_until(lambda: family.look() and process.poll() is not None)
    output = process.communicate()[0]
    assert process.returncode == 0, output
    assert output.splitlines()[-1] == f"Report: {site.warehouse}/report/index.html"
    assert family.hosts == {"127.0.0.1"}
    family.wait_until_gone()
    assert_same_tables(site.tables(), clean)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM"])
def test_no_server_or_worker_outlives_the_run(site, prefect_environment, ending):
    process = site.deliver(*DAYS).start("--workers", 1, env=prefect_environment)
    family = Family(process)
    wait_until(family.has_worker)
    if ending == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.terminate()
    output = process.communicate()[0]
    family.wait_until_gone()
    assert process.returncode == 130
    assert output.splitlines()[-1] == "lfpcore: interrupted."


def test_a_schedule_catches_up_fires_and_announces_critical_flags(site, prefect_environment):
    def ask(path, **body):
        with suppress(httpx.TransportError):
            return client.post(f"http://127.0.0.1:{port}/api/{path}", json=body).json()
        return []

    def completed():
        family.look()
        assert process.poll() is None, log_path.read_text()
        return ask("flow_runs/filter", flow_runs={"state": {"type": {"any_": ["COMPLETED"]}}})

    site.deliver(1).run()
    os.utime(Warehouse.at(site.warehouse).manifest_path(1), (0, 0))  # so that many runs were missed
    site.deliver(2).path("pack-01", 9).write_bytes(b"PAR1")
    port, log_path, client = free_port(), site.folder / "log", httpx.Client(trust_env=False)
    flags = ("--cron", "* * * * * */30", "--timezone", "Europe/Berlin", "--port", port)
    environment = prefect_environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with log_path.open("w") as log:
        process = site.start(*flags, command="schedule", env=environment, stdout=log)
    family = Family(process)
    try:
        wait_until(lambda: any(run["auto_scheduled"] for run in completed()), every_s=1)
        wait_until(lambda: any(run["deployment_id"] and not run["auto_scheduled"] for run in completed()), every_s=1)
        assert site.query("SELECT max(day(day)) FROM pack_health") == [(2,)]
        [deployment] = ask("deployments/filter")
        assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Berlin"
        assert any("| critical |" in artifact["data"] for artifact in ask("artifacts/filter"))
        of_flags = {"event": {"name": ["lfpcore.flag.critical"]}}
        [event] = wait_until(lambda: ask("events/filter", filter=of_flags)["events"])
        assert (event["payload"]["pack_id"], event["payload"]["cell_id"]) == ("pack-02", "3")
        of_runs = {"event": {"name": ["lfpcore.run.set_aside"]}}
        event, *_ = wait_until(lambda: ask("events/filter", filter=of_runs)["events"])
        assert "pack-01_9.parquet" in event["payload"]["reasons"][0]

        ask("work_pools/", name="cells", type="process")
        own_server = environment | {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
        with site.start("--work-pool", "cells", command="schedule", env=own_server) as deploying:
            assert "Deployed" in deploying.communicate()[0]
        [deployment] = ask("deployments/filter")
        assert deployment["work_pool_name"] == "cells"
    finally:
        client.close()
        family.look()
        process.terminate()
    assert process.wait() == 0, log_path.read_text()
    family.wait_until_gone()
    assert family.hosts == {"127.0.0.1"}
