import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coupledda.base.errors import InputError
from support.observation_files import read, times

HEADER = "station,time,lon,lat,value,error\n"
ROWS = "Zürich,2020-03-01T06:00Z,8.55,47.375,1271.5,0.5\n01001,2020-03-13T18:30Z,-8.67,70.9,-2.25,1\n"
CLEAN = HEADER + ROWS


@pytest.fixture
def table(tmp_path):
    def save_and_read(text, encoding="utf-8", **settings):
        (tmp_path / "obs.csv").write_bytes(text.encode(encoding))
        return read(tmp_path / "obs.csv", **settings)

    return save_and_read


def csv(**options):
    return {"format": {"type": "csv", **options}}


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1271", "1.271"),
    "quoted thousands": CLEAN.replace("1271.5", '"1,271.5"'),
    "declared separator": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "titles": "Observations by lon and lat\nMarch 2020,,,,,\n\n" + CLEAN,
    "empty rows and columns": (HEADER + "\n,,,,,\n" + ROWS + " \n").replace("\n", ",,\n"),
    "comments": "# made by hand\n# " + HEADER + "# first, the good ones\n" + ROWS,
    "aliases": "Station ID, DateTime ,LONGITUDE,Latitude (WGS84),Obs_Value,sigma\n" + ROWS,
    "no units in the row of units": HEADER + ",,-,-,-,-\n" + ROWS,
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "joined files": CLEAN.replace("01001", "\ufeff" + HEADER + "01001"),
    "typeset": CLEAN.replace("-2.25", "−2.25").replace("01001", '="01001"').replace("0.5", "5.0D-01"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_gives_the_clean_result(table, form, encoding):
    stream = table(SAVED[form], encoding)
    assert_array_equal([stream.x, stream.y], [[8.55, -8.67], [47.375, 70.9]])
    assert_array_equal([stream.value, stream.error], [[1271.5, -2.25], [0.5, 1]])
    assert_array_equal(stream.time, times("2020-03-01T06:00", "2020-03-13T18:30"))
    assert {key: list(each) for key, each in stream.metadata.items()} == {"station": ["Zürich", "01001"]}


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        *[
            ("time", spelled, {})
            for spelled in (
                "2020-03-13 18:30:00",
                "2020-03-13T19:30+01:00",
                "2020-03-13T13:30:00.000-0500",
                "2020/3/13 18:30",
                "2020_03_13_18_30",
                "202003131830",
                "20200313T183000Z",
                "13.03.2020 18:30",
                "13/03/2020 18:30",
                "3/13/2020 6:30 PM",
                "13-Mar-2020 18:30 UTC",
                '"March 13, 2020 18:30"',
            )
        ],
        ("Date,Time", "2020-03-13,18:30", {}),
        ("date,time", "20200313,1830", {}),
        ("year,month,day,hour,minute", "2020,3,13,18,30", {}),
        ("unix_time", "1584124200", {}),
        ("time (hours since 2020-03-13)", "18.5", {}),
        ("time", "43903.7708333", {"time_format": "excel"}),
        ("time", "13/03/20 18h30", {"time_format": "%d/%m/%y %Hh%M"}),
    ],
)
def test_every_spelling_of_a_time_means_the_same(table, header, cells, options):
    stream = table(f"lon,lat,t,{header}\n1,2,3,{cells}\n", **csv(**options))
    assert_array_equal(stream.time, times("2020-03-13T18:30"))
    assert stream.quantity == "t"


def test_one_clear_date_settles_the_order_of_the_others(table):
    stream = table("lon,lat,value,date\n1,2,3,01/03/2020\n1,2,3,13/03/2020\n1,2,3,\n")
    assert_array_equal(stream.time, times("2020-03-01", "2020-03-13", "NaT"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon;lat;value\n1;2;1,234\n", "line 2.*decimals or thousands"),
        ("lon;lat;value\n1;2;1.234\n", "line 2.*decimals or thousands"),
        ("lon;lat;value\n1,5;2;1.234\n", "line 2.*decimals or thousands"),
        ("lon;lat;value\n1.5;2;3\n1;2;3,5\n", "line 3.*decimal comma"),
        ("lon,lat,value\n1,2,3\n1,2,3,5\n", "line 3.*has 4"),
        ("lon,lat,value\n1,2,3\n1,2", "line 3.*has 2"),
        ("lon,lat,value\n\n1,2,1_0\n", "line 3.*'1_0' is not a number"),
        ("lon,lat,value\n46.6W,2,3\n", "line 2.*not a number"),
        ('lon,lat,value,name\n1,2,3,"A\n4,5,6,B\n', "line 2.*quote"),
        ("name,lon,lat,value\n#7,1,2,3\n", "line 2.*comment or a row"),
        ("name,lon,lat,value\nA,1,2,3\nTotal,1,2,3\n", "line 3.*sums up"),
        ("lon,lat,value,time\n1,2,3,01/02/2020\n", "line 2.*day or the month"),
        ("lon,lat,value,time\n1,2,3,20-03-01\n", "line 2.*four-digit"),
        ("lon,lat,value,time\n1,2,3,2020-02-30\n", "line 2.*not a possible time"),
        ("lon,lat,value,time\n1,2,3,2020-03-01T06:00\n1,2,3,2020-03-01T06:0x\n", "line 3.*not a time"),
        ("lon,lat,value,time\n1,2,3,1583020800\n", "line 2.*unix"),
        ("lon,lat,value,epoch\n1,2,3,1583020800000\n", "line 2.*no possible time"),
        ("lon,lat,value,time\n1,2,3,2020-03-01 06:00 CET\n", "line 2.*not a time"),
        ("lon,lat,value,time (CET)\n1,2,3,2020-03-01\n", "CET"),
        ("lon,lat,value,Value\n1,2,3,4\n", "could be the value"),
        ("lon,lat,value,value\n1,2,3,4\n", "could be the value"),
        ("lon,lat,t,q\n1,2,3,4\n", "variable.*It has: t, q"),
        ("lon,lat,value,depth (K)\n1,2,3,4\n", "columns.depth"),
        ("lon,lat,value (m),error (%)\n1,2,3,4\n", "error"),
        ("1,2,3\n4,5,6\n", "no header"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_options_settle_what_is_unclear(table):
    assert table("lon;lat;value\n1;2;1,234\n", **csv(decimal=",")).value == [1.234]
    assert table("lon;lat;value\n1;2;1,234\n", **csv(decimal=".")).value == [1234]
    assert table("lon;lat;value\n1,125;2;1,234\n").value == [1.234]
    assert len(table("name,lon,lat,value\n#7,1,2,3\n", **csv(comment="#"))) == 0
    assert len(table("name,lon,lat,value\n#7,1,2,3\n", **csv(comment=""))) == 1


def test_markers_become_missing_and_keep_their_rows(table):
    text = "lon,lat,value\n" + "".join(
        f"1,2,{cell}\n" for cell in ["-999", "-9999.0", "", "N/A", "9.97e36", "-99"]
    )
    assert_array_equal(table(text).value, [*[np.nan] * 5, -99])
    assert_array_equal(table(text, **csv(missing=-99)).value, [-999, -9999, *[np.nan] * 4])


def test_metadata_comes_in_standard_units_from_wherever_they_are_stated(table):
    text = (
        "lon,lat,T [degC],err (degF),elev_ft,p,depth\ndegrees_east,degrees_north,,,,,km\n1,2,3,9,1000,850,2\n"
    )
    stream = table(text, columns={"pressure": "p (hPa)"})
    assert (stream.quantity, stream.units) == ("T", "degC")
    assert_allclose(stream.error, 5)
    assert_allclose(
        [stream.metadata[key] for key in ("elevation", "pressure", "depth")], [[304.8], [85000], [2000]]
    )


def test_a_pressure_that_looks_like_hectopascals_draws_a_warning(table, caplog):
    table("lon,lat,value,pressure\n1,2,3,85000\n")
    assert not caplog.records
    table("lon,lat,value,pressure\n1,2,3,850\n")
    assert "hPa" in caplog.text


def test_planar_positions_and_members_in_the_order_of_their_numbers(table):
    stream = table(",x,y,obs,hofx_10,HofX_02\n0,-999,2,3,4,5\n1,6,7,8,9,-999\n")
    assert stream.planar and stream.members == ("2", "10")
    assert_array_equal(stream.x, [-999, 6])
    assert_array_equal(stream.hofx, [[5, np.nan], [4, 9]])


def test_rows_that_name_their_quantity_and_units_are_picked_and_converted(table):
    text = "lon,lat,variable,value,units\n1,2,t,280,K\n3,4,q,1,g/kg\n5,6,t,10,degC\n"
    stream = table(text, variable="t")
    assert_allclose([stream.x, stream.value], [[1, 5], [280, 283.15]])
    with pytest.raises(InputError, match="It has: q, t"):
        table(text)


def test_columns_map_any_names(table):
    stream = table(
        "Ost,Nord,Wert,time,net\n1,2,3,7,a\n",
        columns={"longitude": "ost", "lat": "Nord", "time": None, "network": "net"},
    )
    assert (stream.x, stream.y, stream.value, stream.time, stream.metadata["network"]) == (1, 2, 3, None, "a")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"lon": "Lng2"}}, 'columns.lon: "Lng2" is not in'),
        ({"columns": {"eror": "value"}}, 'Did you mean "error"'),
        ({"variable": "valeu"}, 'Did you mean "value"'),
        ({"variable": "value", "columns": {"value": "error"}}, "Keep one"),
        ({"format": "ioda"}, "is not netCDF"),
        ({"format": "dart"}, "does not start like"),
        ({"format": "ghcn", "columns": {"lon": "lon"}}, "names are fixed"),
    ],
)
def test_settings_that_do_not_fit_the_file_are_refused(table, settings, message):
    with pytest.raises(InputError, match=message):
        table(CLEAN, **settings)


@pytest.mark.parametrize("text", ["", "\ufeff \r\n", HEADER, "lon,lat,t,q\n"])
def test_an_empty_file_is_normal(table, text, caplog):
    assert len(table(text)) == 0
    assert "no observations" in caplog.text


def test_an_absent_file_is_an_error_unless_the_stream_is_optional(tmp_path, caplog):
    (tmp_path / "a.csv").write_text(CLEAN, "utf-8")
    files = [tmp_path / "a.csv", tmp_path / "absent/*.csv"]
    with pytest.raises(InputError, match=r"^\.file: .*absent.*optional"):
        read(files)
    assert len(read(files, optional=True)) == 2
    assert "absent" in caplog.text


def test_several_files_follow_each_other_once_and_in_one_unit(tmp_path):
    (tmp_path / "a2.csv").write_text("lon,lat,t (K),error,station\n1,2,280,1,A\n")
    (tmp_path / "a3.csv").touch()
    (tmp_path / "a10.csv").write_text("lat,lon,T (degC),error,elevation\n4,3,10,2,55\n")
    stream = read([tmp_path / "a*.csv", tmp_path / "a2.csv"])
    assert_allclose([stream.x, stream.value, stream.error], [[1, 3], [280, 283.15], [1, 2]])
    assert_array_equal(stream.metadata["station"], ["A", ""])
    assert_array_equal(stream.metadata["elevation"], [np.nan, 55])


@pytest.mark.parametrize(
    ("other", "trait"),
    [
        ("x,y,t\n1,2,3", "positions"),
        ("lon,lat,q\n1,2,3", "quantity"),
        ("lon,lat,t,hofx_1\n1,2,3,4", "members"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, other, trait):
    (tmp_path / "a.csv").write_text("lon,lat,t\n1,2,3")
    (tmp_path / "b.csv").write_text(other)
    with pytest.raises(InputError, match=f"differ in their {trait}"):
        read(tmp_path / "*.csv")
