# The microgrid of MansourLakouraj et al., "Exploitation of Microgrid Flexibility in Distribution System Hosting
# Prosumers". The units are its Table II. The profiles are synthetic. docs/papers.md lists what else is assumed.
name: feeder ramping (synthetic profiles)
timezone: Europe/Lisbon
currency: EUR
step: 1h
horizon: 24h
assets:
  town:
    type: load
    scenarios_kw:
      - {file: synthetic.csv, column: load_low_kw}
      - {file: synthetic.csv, column: load_middle_kw}
      - {file: synthetic.csv, column: load_high_kw}
    lost_load_cost_per_kwh: 1
  works:
    type: demand_response
    forecast_kw: 1500
    min_cut_kw: 100
    steps:
      - {kw: 500, price_per_kwh: 0.10}
      - {kw: 500, price_per_kwh: 0.15}
      - {kw: 500, price_per_kwh: 0.25}
  turbines:
    type: wind
    scenarios_kw:
      - {file: synthetic.csv, column: wind_low_kw}
      - {file: synthetic.csv, column: wind_middle_kw}
      - {file: synthetic.csv, column: wind_high_kw}
    curtailable: true
  unit1:
    {type: generator, cost_per_kwh: 0.0391, min_kw: 800, max_kw: 3000, min_up: 2h, min_down: 2h, ramp_kw_per_hour: 1500,
     initial_kw: 2000}
  unit2:
    {type: generator, cost_per_kwh: 0.067, min_kw: 500, max_kw: 3000, min_up: 1h, min_down: 1h, ramp_kw_per_hour: 2000}
  unit3:
    {type: generator, cost_per_kwh: 0.075, min_kw: 400, max_kw: 2000, min_up: 1h, min_down: 1h, ramp_kw_per_hour: 1600}
  storage:
    type: battery
    capacity_kwh: 10000
    min_charge_kw: 400
    max_charge_kw: 2000
    min_discharge_kw: 400
    max_discharge_kw: 2000
    min_charge_time: 5h
    min_discharge_time: 5h
    initial_soc: 0.5
    final_soc: 0.5
grid: {max_import_kw: 10000, max_export_kw: 10000}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: price_eur_per_mwh, published: always}
  export_price_per_kwh: {file: synthetic.csv, column: price_eur_per_mwh, published: always}
feeder_ramp:
  limit_kw_per_hour: 3000
  neighbours_scenarios_kw:
    - {file: synthetic.csv, column: neighbours_low_kw}
    - {file: synthetic.csv, column: neighbours_middle_kw}
    - {file: synthetic.csv, column: neighbours_high_kw}
islanding: {ride_through: 1h}
planning:
  recourse: full
  shared: [purchase, direction]
  risk: {level: 0.95, bound: 1.05}
  mip_gap: 0.005
  commit_ahead: 2h # with `auto`, the whole day is committed at once, which takes ten times as long
