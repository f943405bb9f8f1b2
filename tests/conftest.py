import os
from pathlib import Path

import pytest

# Tests stay on this machine: no library may report usage or look for cloud credentials.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    PYBAMM_DISABLE_TELEMETRY="true",
    AWS_EC2_METADATA_DISABLED="true",
)
# Tests run side by side, and the matrices are too small to gain from threads.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
os.environ.pop("PREFECT_API_URL", None)


@pytest.fixture(scope="session")
def data():
    """The folder of measured data."""
    if not os.environ.get("LFPCORE_DATA"):
        pytest.skip("needs measured data: set LFPCORE_DATA (docs/data.md)")
    return Path(os.environ["LFPCORE_DATA"])
