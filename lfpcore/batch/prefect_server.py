"""Prefect's settings and its local server. Prefect is imported only after the settings are made."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from lfpcore.errors import LfpcoreError

_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 10
# Prefect reports usage from its import onward, unless told not to.
NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# What Prefect itself starts when it has no API: the same database, without the UI and the scheduler.
_TEMPORARY_SERVER = """
import sys, uvicorn
from prefect.server.api.server import create_app
uvicorn.run(create_app(ephemeral=True, final=True), host="127.0.0.1", port=int(sys.argv[1]), log_level="error")
"""


def configure_prefect(console_level: str) -> None:
    """Prefect's full log, tracebacks included, still goes to its server."""
    for name, value in (NO_USAGE_REPORTS | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": console_level}).items():
        os.environ.setdefault(name, value)
    home = Path(os.environ.get("PREFECT_HOME") or os.path.expanduser("~/.prefect"))  # noqa: PTH111  (never raises)
    if not os.access(home if home.exists() else home.parent, os.W_OK) and "PREFECT_HOME" not in os.environ:
        os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="lfpcore-prefect-")


def configured_api() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def temporary_server(meanwhile: Callable[[], None]) -> Iterator[None]:
    """A server for one run, unless one is configured. It takes seconds to start, in which `meanwhile` is called."""
    if configured_api():
        meanwhile()
        yield
        return
    port = _free_port()
    command = [sys.executable, "-c", _TEMPORARY_SERVER, str(port)]
    with ExitStack() as stack:
        try:
            stack.enter_context(_server(command, port, {}, meanwhile))
        except _ServerError:
            # Prefect's own database is locked or damaged. No run should fail for that, so it goes unrecorded.
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="lfpcore-prefect-"))
            stack.enter_context(_server(command, port, {"PREFECT_HOME": home}, lambda: None))
        yield


@contextmanager
def lasting_server(port: int) -> Iterator[None]:
    """`prefect server start` on loopback, with its UI and its scheduler, unless a server is configured."""
    if configured_api():
        yield
        return
    port = _free_port(port)
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with _server(command, port, {"PREFECT_API_URL": _api_url(port)}, lambda: None):
        yield


class _ServerError(LfpcoreError):
    pass


@contextmanager
def _server(
    command: Sequence[str], port: int, settings: dict[str, str], meanwhile: Callable[[], None]
) -> Iterator[None]:
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with tempfile.TemporaryFile("w+") as log, _tethered(command, os.environ | settings, log.fileno()) as process:
        meanwhile()
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not _answers(port):
            if process.poll() is not None or time.monotonic() > deadline:
                log.seek(0)
                last_words = log.read().strip().rpartition("\n")[2] or "no answer"
                raise _ServerError(f"Prefect's server did not start ({last_words}); --direct runs without it.")
            time.sleep(0.1)
        # A proxy that is set for the outside world cannot reach this machine's loopback.
        direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        os.environ["no_proxy"] = f"{direct},127.0.0.1" if direct else "127.0.0.1"
        with temporary_settings({PREFECT_API_URL: _api_url(port)}):
            yield


@contextmanager
def _tethered(command: Sequence[str], environment: dict[str, str], log: int) -> Iterator[subprocess.Popen[bytes]]:
    """A process that ends when this one does, even by SIGKILL: a shell waits for a pipe to close, then stops it.

    It has a session of its own, so that after Ctrl-C it is still there to record how the flow ended.
    """
    process = subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
    )
    watcher = subprocess.Popen(
        ["/bin/sh", "-c", f"read _; kill -TERM -{process.pid}"],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        watcher.communicate()
        try:
            process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _free_port(port: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            raise LfpcoreError(
                f"Port {port} is in use; choose another with --port, or set PREFECT_API_URL if it is Prefect's."
            ) from None
        return probe.getsockname()[1]


def _api_url(port: int) -> str:
    return f"http://127.0.0.1:{port}/api"


def _answers(port: int) -> bool:
    try:
        with build_opener(ProxyHandler({})).open(f"{_api_url(port)}/health", timeout=5):
            return True
    except OSError:
        return False
