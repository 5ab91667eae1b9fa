import pytest

import cpzoo as cz

# Made-up storms, in the layout of NOAA's file.
TEXT = """\
AL011901,            UNNAMED,      2,
19010610, 0000,  , TS, 20.0N,  60.0W,  63, -999,
19010611, 0600, L, TD, 21.0N,  61.0W, -99, -999,
AL021901,              ALPHA,      2,
19010801, 1200,  , HU, 25.0N,  70.0W, 113,  950,
19010802, 1800,  , HU, 26.0N,  71.0W, 112,  955,
AL011902,               BETA,      1,
19020901, 0000,  , TD, 15.0N,  50.0W, -99, -999,
"""


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_one_row_per_storm(tmp_path, encoding):
    (tmp_path / "storms.txt").write_text(TEXT, encoding, newline="\r\n")
    storms = cz.data.read_hurdat2(tmp_path / "storms.txt")
    assert storms["category"].fillna(-1).to_dict() == {"AL011901": 0, "AL021901": 4, "AL011902": -1}
    assert storms["any_wind_missing"].tolist() == [1, 0, 1]
    assert str(storms.loc["AL021901", "first_date"].date()) == "1901-08-01"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("113", "1l3"), "Line 5"),
        (TEXT.replace("UNNAMED,      2", "UNNAMED, 3"), "Line 4"),
        (TEXT[: TEXT.index("19020901")], "AL011902 lacks 1"),
        ("year,wind\n1901,80\n", "Line 1"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, text, message):
    (tmp_path / "storms.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        cz.data.read_hurdat2(tmp_path / "storms.txt")
