from ruamel.yaml import YAML

from gridkeel.readers.source import Files, FileSource

TEXT = 'Zeit;Zone;"Last: Süd, [kWh]"\n' + "".join(
    f"13.06.2024 17:{minute};{zone};{value}\n"
    for minute, value in (("00", "1,5"), ("15", ""), ("30", "2"))
    for zone, value in (("no", value), ("b", "7"))
)


def test_csv_is_in_utc_and_the_files_own_unit(cli, tmp_path):
    (tmp_path / "a.csv").write_text(TEXT, encoding="utf-8")
    ran = cli("inspect", tmp_path / "a.csv", "--timezone", "Europe/Berlin", "--where", "Zone=no", "--csv")
    assert ran.out == "time,value\n2024-06-13T15:00:00Z,1.5\n2024-06-13T15:30:00Z,2.0\n"


def test_the_line_to_paste_reads_the_same_series(cli, tmp_path):
    (tmp_path / "a #1.csv").write_text(TEXT, encoding="utf-8")
    ran = cli("inspect", tmp_path / "a #1.csv", "--timezone", "Europe/Berlin", "--where", "Zone=no")
    assert "every 15 min; 15 min missing in 1 gap" in ran.out
    assert "3.5 kWh" in ran.out
    source = FileSource(**YAML(typ="safe").load(ran.out.rpartition("  paste ")[2]))
    assert Files(tmp_path, "UTC", "EUR").read(source, "kW").values.tolist() == [6, 8]


def test_what_is_open_names_the_flag(cli, tmp_path):
    (tmp_path / "a.csv").write_text(TEXT, encoding="utf-8")
    for flags, named in ([], "--timezone"), (["--timezone=UTC"], "--where"), (["--stamp=middle"], "--stamp"):
        ran = cli("inspect", tmp_path / "a.csv", *flags, "--csv")
        assert (ran.code, ran.out) == (2, "")
        assert named in ran.err
