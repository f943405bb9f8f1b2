import pytest

from lfpcore.config.load import load_config
from lfpcore.config.sources import Source, with_inputs
from lfpcore.errors import InputError

PLAIN = """\
[cell_types.default]
capacity_ah = 280

[[sources]]
path = "Süd"
timezone = "Europe/Berlin"
positive_current = "discharge"
"""


def load(folder, content):
    (folder / "fleet.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(folder / "fleet.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r")),
        PLAIN.replace('"Süd"', "“Süd”"),
        PLAIN.replace("capacity_ah", "Capacity-Ah").replace("[[sources]]", "[Sources]"),
        PLAIN.replace("Europe/Berlin", "europe/berlin").replace("discharge", " Discharge"),
        PLAIN.replace("280", '"280"'),
    ],
    ids=range(9),
)
def test_it_is_read_as_people_save_it(tmp_path, content):
    config = load(tmp_path, content)
    assert config.cell_types["default"].capacity_ah == 280
    assert config.sources == (
        Source(path=str(tmp_path / "Süd"), timezone="Europe/Berlin", positive_current="discharge"),
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity_ah", "capacty_ah", "did you mean 'capacity_ah'"),
        ("positive_current", "capacity_ah", r"belongs under \[cell_types.NAME\]"),
        ("280", "280,5", "decimal point"),
        ("280", "-1", "greater than 0"),
        ('"Süd"', r'"C:\data"', "single quotes"),
        ('"discharge"', "discharge", "quotes"),
        ("Berlin", "Berlim", "not a time zone"),
        ('path = "Süd"', "", "path' is missing"),
        ("Süd", "$LFPCORE_UNSET", "not set"),
        ("Süd", "s3://key:secret@bucket", "no password"),
        ('"discharge"', '"discharge"\nunits.current = "mV"', "not one of A, mA, kA"),
    ],
)
def test_a_mistake_gets_one_sentence(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words) as raised:
        load(tmp_path, PLAIN.replace(old, new))
    assert "\n" not in str(raised.value)


def test_a_variable_stands_for_a_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SITE", "/data")
    assert load(tmp_path, PLAIN.replace("Süd", "$SITE/a")).sources[0].path == "/data/a"


def test_an_input_is_read_as_the_source_that_covers_it():
    sources = (Source(path="/a", positive_current="discharge"), Source(path="/b/*.csv"))
    assert with_inputs(sources, ["/a/1.csv"]) == (Source(path="/a/1.csv", positive_current="discharge"),)
    assert with_inputs(sources, ["/b"]) == sources[1:]
    with pytest.raises(InputError, match="several sources"):
        with_inputs(sources, ["/c"])
