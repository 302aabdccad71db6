"""A small file in the layout of each publisher, and what it holds."""

import json

DAY = [f"{number % 7}.5" for number in range(1, 49)]
ENDS = [f"{number // 2 % 24}:{30 * (number % 2):02}" for number in range(1, 49)]
SPANS = [("2024-06-13T15:00:00Z", "2024-06-13T16:00:00Z", 1.5), ("2024-06-13T16:00:00Z", "2024-06-13T17:00:00Z", 2.5)]
PRICE, POWER = "currency/kWh", "kW"


def hours(first_value_at, separator):
    return separator.join(str(hour - first_value_at + 1.5) for hour in range(24))


LAYOUTS = {
    "ESB Networks": (
        """MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time
        10000000001,31,2.5,Active Import Interval (kWh),13-06-2024 17:00
        10000000001,31,0,Active Export Interval (kWh),13-06-2024 17:00
        10000000001,31,1.5,Active Import Interval (kWh),13-06-2024 16:30""",
        {"timezone": "Europe/Dublin", "where": {"Read Type": "Active Import Interval (kWh)"}},
        (POWER, 2),
    ),
    "Southern California Edison": (
        """Energy Usage Information
        Start date: 2024-06-13 00:00:00  for 1 days

        "Data for period starting: 2024-06-13 00:00:00  for 24 hours"
        Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality
        "2024-06-13 08:00:00 to 2024-06-13 09:00:00","1.500",""

        "Data for period starting: 2024-06-13 09:00:00  for 15 hours"
        Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality
        "2024-06-13 09:00:00 to 2024-06-13 10:00:00","2.500",""
        """,
        {"timezone": "America/Los_Angeles"},
        (POWER, 1),
    ),
    "San Diego Gas & Electric": (
        """Name,A
        Reading Start,6/13/2024 00:00
        Total Usage,4
        UOM,kWh
        Meter Number,Date,Start Time,Duration,Consumption,Generation,Net
        "0123","6/13/2024","8:00 AM","15","1.5","","1.5"
        "0123","6/13/2024","8:15 AM","15","2.5","","2.5"
        """,
        {"timezone": "America/Los_Angeles", "column": "Consumption"},
        (POWER, 4),
    ),
    "Ausgrid": (
        f"""Solar home data,,,
        Customer,Generator Capacity,Consumption Category,date,{",".join(ENDS)},Row Quality
        1,3.78,GC,14-Jun-24,0,0,{",".join(DAY[:-2])},
        1,3.78,GG,14-Jun-24,{",".join(DAY)},""",
        {"timezone": "Australia/Sydney", "where": {"Customer": 1, "Consumption Category": "GC"}, "unit": "kWh"},
        (POWER, 2),
    ),
    "SMARD in English": (
        """Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Other [€/MWh]
        Jun 13, 2024 5:00 PM;Jun 13, 2024 6:00 PM;1.50;1,200.50
        Jun 13, 2024 6:00 PM;Jun 13, 2024 7:00 PM;2.50;-""",
        {"column": "Germany/Luxembourg"},
        (PRICE, 1e-3),
    ),
    "Nord Pool's portal": (
        """Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)
        13.06.2024 17:00:00;13.06.2024 18:00:00;1.5
        13.06.2024 18:00:00;13.06.2024 19:00:00;2.5""",
        {},
        (PRICE, 1e-3),
    ),
    "Nord Pool's JSON": (
        json.dumps(
            {
                "currency": "EUR",
                "multiAreaEntries": [
                    {"deliveryStart": start, "deliveryEnd": end, "entryPerArea": {"SE3": price, "FI": 9}}
                    for start, end, price in SPANS
                ],
                "areaAverages": [{"areaCode": "SE3", "price": 2}],
            }
        ),
        {"column": "SE3"},
        (PRICE, 1e-3),
    ),
    "OMIE": (
        "MARGINALPDBC;\n" + "".join(f"2024;06;13;{n};9;{n - 16.5};\n" for n in range(1, 25)) + "*",
        {"column": "column 6"},
        (PRICE, 1e-3),
    ),
    "MISO": (
        f"""Day Ahead Market ExPost LMPs
        06/13/2024

        ,,,All Hours-Ending are Eastern Standard Time (EST)
        Node,Type,Value,{",".join(f"HE {n}" for n in range(1, 25))}
        HUB,Hub,LMP,{hours(10, ",")}
        HUB,Hub,MCC,{hours(0, ",")}""",
        {"where": {"Value": "LMP"}},
        (PRICE, 1e-3),
    ),
    "PJM": (
        """datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,total_lmp_da,row_is_current
        6/13/2024 3:00:00 PM,6/13/2024 11:00:00 AM,1,PJM-RTO,1.5,True
        6/13/2024 4:00:00 PM,6/13/2024 12:00:00 PM,1,PJM-RTO,2.5,True""",
        {},
        (PRICE, 1e-3),
    ),
    "ERCOT real time": (
        """DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag
        06/13/2024,11,1,HB_NORTH,1.5,N
        06/13/2024,11,2,HB_NORTH,2.5,N""",
        {},
        (PRICE, 1e-3),
    ),
    "AEMO's reports": (
        """C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2024/06/14,01:05:10,0000000123,DISPATCHIS,0000000122
        I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,RRP,LASTCHANGED
        D,DISPATCH,PRICE,5,"2024/06/14 01:05:00",1,NSW1,1.5,"2024/06/14 01:00:04"
        D,DISPATCH,PRICE,5,"2024/06/14 01:10:00",1,NSW1,2.5,"2024/06/14 01:05:03"
        C,"END OF REPORT",5""",
        {"column": "RRP"},
        (PRICE, 1e-3),
    ),
    "Fronius": (
        """Date and time,Energy from grid,PV production
        [dd.MM.yyyy HH:mm],[Wh],[Wh]
        13.06.2024 17:00,1.5,0
        13.06.2024 17:05,2.5,0""",
        {"column": "Energy from grid"},
        (POWER, 0.012),
    ),
    "Enphase": (
        """Date/Time,Energy Produced (Wh)
        2024-06-13 08:00:00 -0700,1.5
        2024-06-13 08:15:00 -0700,2.5
        Total,"4"
        """,
        {},
        (POWER, 0.004),
    ),
    "InfluxDB": (
        """#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string
        #default,_result,,,,,,
        ,result,table,_start,_stop,_time,_value,_measurement
        ,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-13T15:00:00Z,1.5,W
        ,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-13T16:00:00Z,2.5,W""",
        {"column": "_value", "unit": "W"},
        (POWER, 1e-3),
    ),
    "Open-Meteo": (
        json.dumps(
            {
                "utc_offset_seconds": 7200,
                "timezone": "Europe/Berlin",
                "hourly_units": {"time": "iso8601", "wind_speed_10m": "km/h", "temperature_2m": "°C"},
                "hourly": {"time": ["2024-06-13T17:00", "2024-06-13T18:00"], "wind_speed_10m": [1.5, 2.5]},
            }
        ),
        {"timezone": "Asia/Tokyo"},
        ("m/s", 1 / 3.6),
    ),
    "aWATTar": (
        json.dumps(
            {
                "data": [
                    {"start_timestamp": at * 1000, "end_timestamp": (at + 3600) * 1000, "marketprice": price}
                    | {"unit": "Eur/MWh"}
                    for at, price in ((1718290800, 1.5), (1718294400, 2.5))
                ]
            }
        ),
        {},
        (PRICE, 1e-3),
    ),
    "Tibber": (
        json.dumps(
            {
                "homes": [
                    {
                        "priceInfo": {
                            day: [{"total": price, "startsAt": start}, {"total": 7, "startsAt": later}]
                            for day, later, (start, _, price) in zip(
                                ("today", "tomorrow"), ("2024-06-13T17:00Z", "2024-06-13T18:00Z"), SPANS, strict=True
                            )
                        }
                    }
                ]
            }
        ),
        {},
        (PRICE, 1),
    ),
    "PVGIS in another year": (
        "time,P,H_sun\n20050613:1510,1.5,0\n20050613:1610,2.5,0",
        {"column": "P", "year": 2024},
        (POWER, 1e-3),
    ),
    "Renewables.ninja": (
        '# {"params": {"lat": "52", "capacity": "1"}}\ntime,local_time,electricity\n'
        "2024-06-13 15:00,2024-06-13 17:00,1.5\n2024-06-13 16:00,2024-06-13 18:00,2.5",
        {},
        (POWER, 1),
    ),
}
