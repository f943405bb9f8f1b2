import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from lfpcore.errors import InputError
from lfpcore.estimators.registry import NAMES, chosen_names
from tests.estimators.strings import in_pieces, mixed_duty, string

MANUAL = (Path(__file__).parents[2] / "docs/estimators.md").read_text(encoding="utf-8")


def test_names_are_chosen_in_the_registry_s_order_and_a_mistyped_one_gets_a_hint():
    assert chosen_names([" EKF", "coulomb", "ekf", ""]) == ("coulomb", "ekf")
    assert chosen_names(["all"]) == NAMES
    with pytest.raises(InputError, match=r"no estimator 'fischer'.*fisher"):
        chosen_names(["fischer"])


def test_the_manual_s_example_estimator_works(monkeypatch):
    [source] = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    module = ModuleType("lfpcore.estimators.example")
    exec(textwrap.dedent(source), vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    log, true_soc = string(mixed_duty(), [0.9, 0.9])
    for rows, estimate in in_pieces("example", log, [4000], guess=0.9):
        np.testing.assert_allclose(estimate.soc, true_soc[rows], atol=1e-9)
