import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lfpcore.cell.file import FORMAT, read_model, write_model
from lfpcore.cell.load import BUILTIN_PATH, builtin_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.errors import InputError

# Calibrated on simulated tests, with every optional part. It stands for users' files, so it is never written again.
STORED = Path(__file__).with_name("fixtures") / "model_format_1.json"


def edited(tmp_path, change):
    document = json.loads(STORED.read_text())
    change(document)
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    return path


def test_a_stored_model_of_format_1_opens_with_all_its_parts():
    model = read_model(STORED)
    assert model.capacity_ah == pytest.approx(5.0, rel=0.01)
    assert [np.interp(0.5, SOC_GRID, each) for each in model.ocv.branches(25.0)] == pytest.approx(
        [3.32, 3.283], abs=2e-3
    )
    assert (model.circuit.r0_ohm, model.circuit.tau2_s) == pytest.approx((0.006, 90.0), rel=0.1)
    assert model.hppc.r1_ohm == pytest.approx(0.003, rel=0.1)
    assert [each.rate_c for each in model.dqdv] == pytest.approx([-0.05, 0.05], rel=0.02)
    assert model.short_pulses[1].fit.voltage_v(np.array([300.0])) == pytest.approx(3.22, abs=0.05)
    assert model.hysteresis_map.ocv_v[:, 200] == pytest.approx(3.3, abs=0.03)
    soc, _ = model.network.predict(np.array([[3.22, model.network.input_mean[1], -1.0, -1.0]]))
    assert soc == pytest.approx(0.12, abs=0.08)


@pytest.mark.parametrize("path", [STORED, BUILTIN_PATH], ids=["stored", "built-in"])
def test_writing_what_was_read_loses_nothing(tmp_path, path):
    write_model(read_model(path), tmp_path / "new/again.json")
    assert json.loads(path.read_text()).items() <= json.loads((tmp_path / "new/again.json").read_text()).items()
    assert [each.name for each in (tmp_path / "new").iterdir()] == ["again.json"]


def test_a_newer_format_is_refused_before_its_content_is_judged(tmp_path):
    path = edited(tmp_path, lambda document: document.update(format=FORMAT + 1, ocv="laid out anew"))
    with pytest.raises(InputError, match=rf"model.json is a cell model of format {FORMAT + 1}.*upgrade lfpcore"):
        read_model(path)


def test_fields_that_a_later_release_adds_are_skipped(tmp_path):
    path = edited(tmp_path, lambda document: (document.update(ageing=[1]), document["circuit"].update(r3_ohm=1)))
    assert read_model(path).circuit == read_model(STORED).circuit


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_saved_by_an_editor_opens(tmp_path, encoding):
    text = STORED.read_text().replace('"credit": ""', '"credit": "Müller, 25 °C"').replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert read_model(tmp_path / "model.json").circuit == read_model(STORED).circuit


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.pop("format"), "'format' must be a number"),
        (lambda d: d["circuit"].pop("tau1_s"), "'circuit.tau1_s' is missing"),
        (lambda d: d.update(capacity_ah="5"), "'capacity_ah' holds the wrong kind"),
        (lambda d: d.update(capacity_ah=float("nan")), "'capacity_ah' must hold finite"),
        (lambda d: d.update(ocv_origin="Lab"), "must be one of builtin, lab, field"),
        (lambda d: d["circuit"].update(r0_ohm=-1), "resistances must be positive"),
        (lambda d: d["circuit"].update(activation_k=27_000), "'activation_k' must be"),
        (lambda d: d["ocv"]["charge_v"][0].reverse(), "must rise strictly"),
        (lambda d: d["ocv"]["charge_v"][0].pop(), "each branch must be"),
        (lambda d: d["hppc"]["soc"].pop(), "'hppc.r0_ohm' must be"),
        (lambda d: d["network"]["weights"].pop(), "layers of 'network'"),
    ],
)
def test_a_wrong_edit_is_named(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"model.json is damaged: .*{cause}"):
        read_model(edited(tmp_path, change))


def test_a_file_that_was_cut_short_is_named_with_the_line(tmp_path):
    (tmp_path / "model.json").write_text("\n".join(STORED.read_text().splitlines()[:5]))
    with pytest.raises(InputError, match="damaged: it stops being JSON at line 5"):
        read_model(tmp_path / "model.json")


@pytest.mark.parametrize("content", [b"", b"[]", b"soc,charge_v\n0,3", b"\x80\x04K\x01.", b"[" * 100_000], ids=len)
def test_other_files_are_not_models(tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match="is not a cell model"):
        read_model(tmp_path / "model.json")


@pytest.mark.parametrize("seed", range(60))
def test_any_value_in_any_place_is_read_or_refused_in_a_sentence(tmp_path, seed):
    random = np.random.default_rng(seed)
    values = [None, True, 0, -1.5, 1e308, 10**400, "", [], [[]], {}, [1, "a"], [[1], [1, 2]]]

    def spoil(node):
        key = random.choice(list(node)) if isinstance(node, dict) else random.integers(len(node))
        if isinstance(node[key], dict | list) and node[key] and random.random() < 0.8:
            return spoil(node[key])
        node[key] = values[random.integers(len(values))]
        return None

    try:
        read_model(edited(tmp_path, spoil)).check()
    except InputError as error:
        assert "model.json" in str(error)


def test_a_model_that_could_not_be_read_is_never_written(tmp_path):
    with pytest.raises(ValueError, match="capacity_ah"):
        write_model(replace(builtin_model(), capacity_ah=0.0), tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
