from datetime import UTC, datetime
from textwrap import dedent

import pytest

from gridkeel.readers.source import Files, FileSource


class Read:
    """Readings in a form that is easy to compare with a hand-worked answer."""

    def __init__(self, readings):
        self.times = [f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M}" for start in readings.start_s.tolist()]
        self.clocks = [time[11:] for time in self.times]
        self.minutes = ((readings.end_s - readings.start_s) / 60).tolist()
        self.values = pytest.approx(readings.values.tolist())
        self.notes = " ".join(readings.notes)
        self.is_unbroken = bool((readings.start_s[1:] == readings.end_s[:-1]).all())


@pytest.fixture
def read(tmp_path):
    """Saves some text or bytes, and reads it as a site in Berlin would."""

    def run(content, into="", site_zone="Europe/Berlin", **keys):
        data = content if isinstance(content, bytes) else dedent(content).lstrip("\n").encode()
        (tmp_path / "data").write_bytes(data)
        return Read(Files(tmp_path, site_zone, "EUR").read(FileSource(**{"file": "data", **keys}), into))

    return run
