"""Whatever stops a run, the warehouse is the old one or the new one, and the next run needs no help."""

import os
import random
import resource
import shutil
import time

import pytest

from lfpcore.store.warehouse import Warehouse
from tests.batch.processes import Family, holds_lock, wait_until
from tests.batch.site import assert_same_tables

KILLS = int(os.environ.get("LFPCORE_KILLS", "2"))


@pytest.fixture
def night(site):
    """Three runs old, with a late day and a new one waiting: the next run rewrites, adds and sweeps files."""
    for days in ((1,), (2,), (4,)):
        site.deliver(*days).run()
    site.old_tables = site.tables()
    shutil.copytree(site.warehouse, site.folder / "old", symlinks=True)
    return site.deliver(3, 5)


def restore(site, copy):
    shutil.rmtree(site.warehouse)
    shutil.copytree(copy, site.warehouse, symlinks=True)


def assert_whole_and_recovers(site, clean):
    """Returns whether the interrupted run had published."""
    warehouse = Warehouse.at(site.warehouse)
    published = warehouse.published().generation == 4
    assert_same_tables(site.tables(), clean if published else site.old_tables)
    assert site.run() == 0
    assert_same_tables(site.tables(), clean)
    listed = {file.name for number in warehouse.generations() for file in warehouse.manifest(number).files}
    assert {path.name for path in site.warehouse.glob("stored/*/*")} == listed
    return published


def test_a_crash_after_any_write(night, clean, monkeypatch):
    copies, fsync = [], os.fsync

    def copy_what_a_kill_would_leave(descriptor):
        fsync(descriptor)
        copies.append(shutil.copytree(night.warehouse, night.folder / f"copy{len(copies)}", symlinks=True))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", copy_what_a_kill_would_leave)
        night.run()
    published = []
    for copy in copies[:-4:10] + copies[-4:]:
        restore(night, copy)
        published.append(assert_whole_and_recovers(night, clean))
    assert published == [False] * (len(published) - 1) + [True]


def test_sigkill_at_random_moments(night, clean):
    """Every other run has a Dask worker. Without one, more of the moments fall into writing and publishing."""

    def start(workers):
        restore(night, night.folder / "old")
        process = night.start("--direct", "--workers", workers)
        wait_until(lambda: holds_lock(night, process))
        return process, time.monotonic()

    durations_s, chance, published = [], random.Random(0), 0
    for workers in (0, 1):
        process, began = start(workers)
        output = process.communicate()[0]
        assert process.returncode == 0, output
        durations_s.append(time.monotonic() - began)
        assert_same_tables(night.tables(), clean)
    for attempt in range(KILLS):
        process, _ = start(attempt % 2)
        time.sleep(chance.uniform(0, durations_s[attempt % 2]))
        family = Family(process).look()
        process.kill()
        process.communicate()
        family.wait_until_gone()
        published += assert_whole_and_recovers(night, clean)
    print(f"{KILLS} kills: {KILLS - published} left the old warehouse, {published} the new one.")


@pytest.mark.parametrize("room_bytes", [20_000, 400_000], ids=["in parquet", "in the database"])
def test_a_full_disk(night, clean, capsys, room_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        status = night.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1
    assert "too large" in capsys.readouterr().err
    assert not assert_whole_and_recovers(night, clean)


def test_a_second_run_is_refused_or_waits(night, clean, capsys):
    with Warehouse.at(night.warehouse).locked():
        assert night.run() == 1
        assert "Another run" in capsys.readouterr().err
        patient = night.start("--direct", "--wait")
        assert "Waiting" in patient.stdout.readline()
        assert_same_tables(night.tables(), night.old_tables)
    patient.communicate()
    assert patient.returncode == 0
    assert_same_tables(night.tables(), clean)
