import codecs

import pytest

from benchmarks.instances.config import shop_table
from daemon.contract.config import ConfigError, load_config, parse_config
from tests.support.shop import shifts


def faults(text):
    with pytest.raises(ConfigError) as caught:
        parse_config(text)
    return caught.value.faults


def test_all_faults_are_listed_with_their_place_and_remedy():
    text = """
        [mqqt]
        [mqtt]
        url = "http://user:secret@broker"
        [shops.turbines]
        kind = "assembly"
        timezone = "Europe/Berln"
        solve_budget = 2
        frozen_windw = 4
        [shops.turbines.calendars.weekdays]
        shifts = [{ days = "mon-fry", start = "6 am", end = "14:00" }]
        [shops.turbines.machines.lathe-1]
        calendar = "weekday"
        [shops.second]
        kind = "asembly"
    """
    assert faults(text) == [
        'mqqt: unknown key; did you mean "mqtt"?',
        'mqtt.url: "http://broker" is not a broker; write "mqtt://HOST:PORT", "mqtts://..." or "embedded://..."',
        'shops.turbines.frozen_windw: unknown key; did you mean "frozen_window"?',
        'shops.turbines.timezone: no time zone "Europe/Berln"; did you mean "Europe/Berlin"?',
        'shops.turbines.solve_budget: 2 has no unit; write it like "2s" or "50ms"',
        'shops.turbines.calendars.weekdays.shifts[0].days: "fry" is not a weekday; '
        'write days like "mon-fri" or "mon, wed, sat-sun"',
        'shops.turbines.calendars.weekdays.shifts[0].start: "6 am" is not a time of day; '
        'write it like "06:00", up to "24:00"',
        'shops.turbines.machines.lathe-1.calendar: no calendar "weekday"; did you mean "weekdays"?',
        'shops.second.kind: no kind "asembly"; did you mean "assembly"?',
        'shops.second.machines: missing; add it (a table for each, like saw = { group = "saws" })',
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "shops: missing"),
        ("[shops", "is not valid TOML"),
        ("[shops]\nkind = 'assembly'", "begin it with [shops.NAME]"),
        (shop_table("_status"), "cannot be called"),
        ('mqtt.prefix = "plant/#"\n' + shop_table(), "cannot begin a topic"),
        (shop_table(promise_level=90), "promise_level: 90 is not a chance"),
        (shop_table(tardiness_cost=3), "it belongs under `defaults`"),
        (shop_table(clock="walls"), "it must be 'wall' or 'events'"),
        (shop_table(calendar="week"), 'no calendar "week"; there are none'),
        (
            shop_table(**shifts({"start": "06:00", "end": "14:00", "breaks": [["13:45", "14:15"]]})),
            "within 06:00 to 14:00",
        ),
        (shop_table(**shifts(("mon", "06:00", "14:00"), ("mon-tue", "06:00", "14:00"))), "two shifts are called"),
    ],
)
def test_a_fault_is_found(text, words):
    [fault] = faults(text)
    assert words in fault


def test_bare_numbers_are_in_the_shops_unit_but_defaults_are_not():
    shop = parse_config(shop_table(time_unit="m", frozen_window=90, defaults={"holding_cost": 3})).shops["test"]
    assert (shop.frozen_window, shop.defaults.holding_cost, shop.max_clock_skew) == (5400, 0.05, 300)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_editors_save_it_and_paths_start_at_its_folder(tmp_path, encoding):
    text = 'name = "Süd"\n' + shop_table()
    (tmp_path / "a.toml").write_bytes(codecs.encode(text.replace("\n", "\r\n"), encoding))
    config = load_config(tmp_path / "a.toml")
    assert (config.name, config.store) == ("Süd", tmp_path / "replan.db")


def test_a_config_in_windows_1252_is_read_with_a_word_of_warning(tmp_path, caplog):
    path = tmp_path / "replan.toml"
    path.write_bytes(
        '[shops.Süd]\r\nkind = "assembly"\r\nmachines = { "Fräse" = {} }\r\n'.replace("Süd", '"Süd"').encode("cp1252")
    )
    assert list(load_config(path).shops["Süd"].machines) == ["Fräse"]
    assert 'If line 1 should not say "Süd", save the file as UTF-8' in caplog.text


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        ('name = "Токарный"'.encode("cp1251"), "its code page is not clear: line 1"),
        ('name = "Fräse"'.encode("cp850"), "its code page is not clear: line 1"),
        (b'[store]\npath = "C:\\data\\replan.db"', "put a Windows path in single quotes"),
        ("name = \u201cworks\u201d".encode(), "curly quotes"),
    ],
)
def test_what_an_editor_has_made_unclear_is_named(tmp_path, data, fault):
    (tmp_path / "replan.toml").write_bytes(data)
    with pytest.raises(ConfigError, match=fault):
        load_config(tmp_path / "replan.toml")
