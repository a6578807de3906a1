import pytest

from station.tui.wording import reworded


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Give --date-order dmy or mdy.", "Give “Date order” dmy or mdy."),
        ("Read as dmy (--date-order).", "Read as dmy (“Date order”)."),
        ("Split where it turns (--columns curve=none).", "Split where it turns."),
        ("It is reversed. Try --current-sign or --voltage-sign.", "It is reversed."),
        ("It is unknown. Give --beta-voc or a datasheet.", "It is unknown. Give a datasheet."),
        ("It exists. Replace it with --force.", "It exists. Replace it with “Overwrite”."),
        ("Several are going. Choose one with --rig.", None),
        ("Cannot read it. See a--force and --force.csv here.", None),
    ],
)
def test_options_become_fields_or_are_left_out(text, shown):
    assert reworded(text, {"date_order": "Date order"}) == (shown or text)
