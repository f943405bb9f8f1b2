"""A speed ratio is only fair if the peer's filter works."""

import numpy as np
import pytest

from benchmarks import peers


@pytest.mark.parametrize("peer", [peers.filterpy_ekf, peers.filterpy_ukf, peers.simdkalman_ekf])
def test_each_peer_follows_its_own_model(peer):
    log, true_soc = peers.simulated_string(4, 2000)
    soc = peer(log)
    np.testing.assert_allclose(soc, true_soc[: len(soc)], atol=0.02)
