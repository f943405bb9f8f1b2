import numpy as np

from lfpcore.estimators.state import State
from lfpcore.health.sightings import Diary, Sightings


def diary(days):
    """Two cells, whose every sighting is the day's number."""
    days = np.arange(days + 0.0)[-48:]
    return Diary(days, days, Sightings(*np.broadcast_to(days[:, None], (4, len(days), 2))))


def test_a_cell_that_was_missing_for_days_keeps_its_sightings_on_their_days():
    for left, now in ((5, 8), (60, 63), (5, 70)):
        old, new = diary(left).state, diary(now).state
        cells = {
            name: np.stack([old.cells[name][..., 0], values[..., 1]], axis=-1) for name, values in new.cells.items()
        }
        days, _, seen = Diary.saved_in(State(new.pack, cells), 2)
        np.testing.assert_array_equal(seen.offset[:, 0], np.where(days < left, days, np.nan))
        np.testing.assert_array_equal(seen.offset[:, 1], days)
