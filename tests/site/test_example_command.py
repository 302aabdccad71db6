"""`gridkeel example`."""

import re
import shlex

import pytest

from gridkeel.site.examples import example_names


@pytest.mark.parametrize("name", example_names())
def test_each_example_is_whole_by_itself(name, cli, tmp_path):
    site = shlex.split(cli("example", name, "--out", tmp_path / "my sites").out.splitlines()[-1])[-1]
    assert site.startswith(str(tmp_path / "my sites" / name))
    for file in (tmp_path / "my sites" / name).rglob("*.yaml"):
        for path in re.findall(r"[\w./]+\.(?:csv\.gz|csv|json|yaml)\b", re.sub("#.*", "", file.read_text())):
            assert (file.parent / path).exists()


def test_an_edited_file_is_kept_and_a_lost_one_comes_back(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("example").err == ""
    assert sorted(folder.name for folder in (tmp_path / "examples").glob("*/") if folder.is_dir()) == example_names()
    (site := tmp_path / "examples" / "demo" / "site.yaml").write_text("mine")
    (data := site.with_name("synthetic.csv")).unlink()
    assert cli("example").err == "note: examples/demo/site.yaml differs from the example, and is kept as it is.\n"
    assert site.read_text() == "mine" and data.exists()


def test_a_wrong_name_or_folder_gets_advice(cli, tmp_path):
    unknown = cli("example", "../demo", "--out", tmp_path)
    assert unknown.code == 2 and "There are: community, demo," in unknown.err
    (tmp_path / "file").touch()
    blocked = cli("example", "demo", "--out", tmp_path / "file")
    assert blocked.code == 2 and "Give --out another folder" in blocked.err
