"""Made-up readings in the layouts of other publishers: each has 1.5 and 2.5 from 15:00 UTC on 13 June 2024."""

import pytest
from publisher_layouts import LAYOUTS

from gridkeel.errors import InputError


@pytest.mark.parametrize("publisher", LAYOUTS)
def test_layout(read, publisher):
    text, keys, (into, factor) = LAYOUTS[publisher]
    got = read("\n".join(line.strip() for line in text.splitlines()), into, **keys)
    first = got.times.index("2024-06-13 15:00")
    assert got.values.expected[first : first + 2] == pytest.approx([1.5 * factor, 2.5 * factor])
    assert got.is_unbroken


def test_the_header_may_spell_out_the_order_of_its_dates(read):
    text = "Date (MM/DD/YYYY),Time (HH:MM),v\n01/02/2024,12:00,1\n01/02/2024,13:00,2"
    assert read(text).times[0] == "2024-01-02 11:00"
    with pytest.raises(InputError, match="`date_order`"):
        read(text.replace(" (MM/DD/YYYY)", ""))


def test_a_register_that_stands_still_adds_nothing(read):
    rows = [f"2024-06-13 17:{15 * n:02},{5000 + n},3000" for n in range(4)]
    got = read(
        "\n".join(["time,Import T1 kWh,Import T2 kWh", *rows]), "kW", column="Import T1 kWh", plus="Import T2 kWh"
    )
    assert got.values == [4, 4, 4]
