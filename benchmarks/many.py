"""Communities, feeders and fleets: convergence, savings and time.

python benchmarks/many.py [admm] [saving] [feeder] [scaling] [workers]
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import many_homes

from gridkeel.site.load_community import load_community
from gridkeel.studies.community.backtest import backtest_community
from gridkeel.studies.community.plan import plan_community

EXAMPLES = Path(__file__).parents[1] / "examples"
DAYS = ("2016-09-15", "2016-11-15", "2017-01-15", "2017-03-15", "2017-05-15", "2017-07-15")
WEEKS = (
    ("2016-10-10", "2016-10-17"),
    ("2017-01-09", "2017-01-16"),
    ("2017-04-10", "2017-04-17"),
    ("2017-07-10", "2017-07-17"),
)
LIMIT_KW = 30.0


def homes(folder, **options):
    if not many_homes.DATA.is_dir():
        sys.exit(f"skipped: the data folder {many_homes.DATA} is absent (set GRIDKEEL_SHARED)")
    return load_community(many_homes.community(folder, **options))


def admm(folder):
    """Each day's limit is 80% of the peak that the central plan would have with no limit."""
    print("meter, day, limit kW, central, ADMM, above central, rounds, seconds, ADMM's peak kW, shortfalls")
    for netted in (True, False):
        for day in DAYS:
            free = plan_community(homes(folder, limit_kw=1000, netted=netted), day)
            limit_kw = round(0.8 * free.plan.grid_kw.max(), 1)
            community = homes(folder, limit_kw=limit_kw, netted=netted)
            central, began = plan_community(community, day), time.process_time()
            agreed = plan_community(community.coordinated("distributed"), day, workers=1)
            print(
                f"{'one' if netted else 'own'}, {day}, {limit_kw}, {central.expected_cost:.3f}, "
                f"{agreed.expected_cost:.3f}, {agreed.expected_cost / central.expected_cost - 1:+.3%}, "
                f"{agreed.report['rounds']}, {time.process_time() - began:.1f}, {agreed.plan.grid_kw.max():.2f}, "
                f"{len(central.shortfalls)} and {len(agreed.shortfalls)}",
                flush=True,
            )


def saving(folder):
    community = homes(folder, limit_kw=LIMIT_KW)
    for start, end in WEEKS:
        result = backtest_community(community, start, end, workers=1)
        for name, run in result.runs.items():
            beyond_kwh, peak_kw = run.tallies.get("beyond_connection_kwh", 0), run.log["grid_kw"].max()
            print(f"{start} {name}: cost {run.cost:.1f}, peak {peak_kw:.1f} kW, beyond the limit {beyond_kwh:.1f} kWh")
        for rule in ("pro_rata", "mid_market", "shapley"):
            losing = sum(own["bills"][rule] > own["alone_cost"] + 0.005 for own in result.bills.values())
            print(f"{start} {rule}: {losing} lose", flush=True)


def feeder(folder):
    made = plan_community(load_community(EXAMPLES / "feeder" / "community.yaml"), "2024-06-03T10:00")
    found = made.plan.details["feeder"]
    for way in ("unmanaged", "managed"):
        courses = {key: each for key, each in found[way].items() if isinstance(each, list)}
        worst = {key: (min if "lowest" in key else max)(each) for key, each in courses.items()}
        print(way, worst, "steps beyond limits:", found[way]["steps_beyond_limits"])
    print(f"keeping the limits costs {found['cost_of_keeping']:.2f}")


def write_fleet(folder, count):
    """Hourly homes, each with its own file of five weeks of synthetic history."""
    folder.mkdir()
    data = (EXAMPLES / "community" / "synthetic.csv").read_text()
    tariff = {"import_price_per_kwh": {"daily": {"06:00": 0.3, "22:00": 0.2}}, "export_price_per_kwh": 0.06}
    for number in range(count):
        (folder / f"{number}.csv").write_text(data)
        load = {"file": f"{number}.csv", "column": ("north_kw", "south_kw", "flat_kw")[number % 3]}
        roof = {"file": f"{number}.csv", "column": "pv_kw", "scale": 3 + number % 7}
        battery = {"type": "battery", "capacity_kwh": 5 + number % 10, "max_charge_kw": 4, "max_discharge_kw": 4}
        assets = {"house": {"type": "load", "measured_kw": load}, "roof": {"type": "pv", "measured_kw": roof}}
        site = {"timezone": "Europe/Vienna", "step": "1h", "assets": assets | {"battery": battery}, "tariff": tariff}
        (folder / f"{number}.yaml").write_text(json.dumps(site))
    return folder


def run_fleet(folder, workers):
    """In a fresh process: seconds on the clock, seconds of processor time, and the most memory in MB."""
    command = [sys.executable, __file__, "--fleet", str(folder), str(workers)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def measure_fleet(folder, workers):
    """The imports and the first site are left out, since they would flatter the larger fleet."""
    import gridkeel
    from gridkeel.studies.batches.fleet import fleet

    gridkeel.plan(gridkeel.load_site(Path(folder) / "0.yaml"))
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter(), time.process_time()
        assert not fleet(folder, out=out, workers=int(workers)).failed
        taken = time.perf_counter() - began[0], time.process_time() - began[1]
    # Not getrusage, whose peak a process inherits from its parent.
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps([*taken, int(peak_kb) / 1024]))


def scaling(folder):
    import pickle

    import gridkeel

    (_, small_s, small_mb), (_, large_s, large_mb) = (
        run_fleet(write_fleet(folder / str(n), n), 1) for n in (100, 1000)
    )
    print(f"100 sites: {small_s:.1f} s, {small_mb:.0f} MB. 1,000: {large_s:.1f} s, {large_mb:.0f} MB.")
    print(f"ratio of processor time: {large_s / small_s:.2f}")
    site, began = gridkeel.load_site(folder / "100" / "0.yaml"), time.process_time()
    sizes = [len(pickle.dumps(gridkeel.load_site(folder / "100" / f"{n}.yaml"))) for n in range(100)]
    print(f"reading a {site.name}: {(time.process_time() - began) * 10:.1f} ms, {sum(sizes) / 1e5:.0f} kB to send")


def workers(folder):
    """On the clock, so it needs two idle cores."""
    sites = write_fleet(folder / "sites", 400)
    (one_s, own_s, _), (two_s, parent_s, _) = run_fleet(sites, 1), run_fleet(sites, 2)
    print(f"400 sites: one worker {one_s:.1f} s, two {two_s:.1f} s, ratio {one_s / two_s:.2f}")
    print(f"one worker had {own_s / one_s:.0%} of a core; beside two, the parent took {parent_s:.2f} s of one")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fleet"]:
        measure_fleet(*sys.argv[2:])
    else:
        parts = {each.__name__: each for each in (admm, saving, feeder, scaling, workers)}
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as scratch:
                parts[name](Path(scratch))
