from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar, Literal

import pytest

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand, natural_key
from coupledda.base.quantities import Duration, Length, PositiveDuration, PositiveLength, Size, Time
from coupledda.base.settings import Choice, Family, FilePath, Settings, Several, parse, paths_in, plain
from coupledda.base.yaml_files import dump_yaml, loads_yaml


class Shape(Choice):
    family: ClassVar[Family] = Family("test_shapes", ())


class Disc(Shape):
    type: Literal["disc"] = "disc"
    radius: PositiveLength = 1.0


class Drawing(Settings):
    shapes: Several[Shape] = ()
    file: FilePath | None = None
    scale: float = 1.0
    filled: bool = False
    begin: Time | None = None
    length: Duration | None = None


def test_a_bare_word_a_mapping_and_an_instance_choose_the_same_type():
    for given in ("disc", {"type": "disc"}, Disc(), ["disc"]):
        assert parse(Drawing, {"shapes": given}).shapes == (Disc(),)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scal": 2}, 'top.scal: unknown key. Did you mean "scale"?'),
        ({"shapes": [{"type": "disk"}]}, 'top.shapes[0]: unknown type "disk". Did you mean "disc"?'),
        ({"shapes": ["disc", {"type": "disc", "radius": "-1 km"}]}, "top.shapes[1].radius: "),
        ({"shapes": [{"radius": 1}]}, "top.shapes[0]: needs a `type`, one of: disc."),
        ({"scale": True}, "top.scale: true is not a valid value"),
        ({"scale": float("nan")}, "top.scale: nan is not valid"),
        ([1], "top: [1] is not valid: it should be a mapping"),
    ],
)
def test_a_mistake_is_reported_at_its_key(given, message):
    with pytest.raises(InputError) as caught:
        parse(Drawing, given, "top")
    assert str(caught.value).startswith(message)


@pytest.mark.parametrize(
    ("word", "meaning"), [("'false'", False), ("no", False), ("Yes", True), ("on", True)]
)
def test_quoted_and_spelled_booleans_and_numbers_keep_their_meaning(word, meaning):
    drawing = parse(Drawing, loads_yaml(f"filled: {word}\nscale: '2e3'", "c.yaml"))
    assert (drawing.filled, drawing.scale) == (meaning, 2000)


def test_paths_are_anchored_at_the_folder_and_can_be_found(tmp_path):
    drawing = parse(Drawing, {"file": "a/b.nc"}, folder=tmp_path)
    assert list(paths_in({"one": [drawing]})) == [tmp_path / "a/b.nc"]


def test_settings_survive_a_trip_through_yaml():
    given = {
        "shapes": {"type": "disc", "radius": "2 km"},
        "file": "a",
        "begin": "2020-03-01",
        "length": "90min",
    }
    drawing = parse(Drawing, given)
    assert (
        parse(Drawing, loads_yaml(dump_yaml(plain(drawing)), "c.yaml"), folder=Path("elsewhere")) == drawing
    )


@pytest.mark.parametrize(
    ("kind", "given", "meaning"),
    [
        (Length, "800 km", 8e5),
        (Length, "250e3", 25e4),
        (Length, " 1.5KM ", 1500),
        (Size, "2 GiB", 2**31),
        (Duration, "6h", timedelta(hours=6)),
        (Duration, "PT1H30M", timedelta(minutes=90)),
        (Duration, "p2d", timedelta(days=2)),
        (Time, "2020-03-01T06:00Z", datetime(2020, 3, 1, 6)),
        (Time, "2020-03-01 07:00+01:00", datetime(2020, 3, 1, 6)),
        (Time, "2020-03-01 06:00 UTC", datetime(2020, 3, 1, 6)),
    ],
)
def test_quantities_are_read_in_their_base_unit(kind, given, meaning):
    assert parse(kind, given) == meaning


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        *[(Length, each) for each in ("800 miles", "1,5 km", True, "1e999", None)],
        *[(Duration, each) for each in (6, "6", "6m", "1e30h", "P")],
        (PositiveLength, 0),
        (PositiveDuration, "-6h"),
        (Time, "01/03/2020"),
    ],
)
def test_unclear_quantities_are_refused(kind, given):
    with pytest.raises(InputError, match=r"^key: "):
        parse(kind, given, "key")


def test_keys_nest_in_messages():
    with pytest.raises(InputError, match=r"^a\.b\.c: wrong$"), at_key("a"), at_key(".b"):
        raise InputError(".c: wrong")


def test_globs_sort_by_number_and_spare_folders_with_brackets(tmp_path):
    folder = tmp_path / "run[2]"
    folder.mkdir()
    for name in ("mem10.nc", "mem2.nc", "other.nc"):
        (folder / name).touch()
    assert [path.name for path in expand(folder / "mem*.nc")] == ["mem2.nc", "mem10.nc"]
    assert expand(folder / "mem**.nc") == expand(folder / "mem*.nc")
    assert expand(folder / "other.nc") == [folder / "other.nc"]
    assert expand(folder / "absent.nc") == []
    assert sorted(["10a", "b", "9a"], key=natural_key) == ["9a", "10a", "b"]
