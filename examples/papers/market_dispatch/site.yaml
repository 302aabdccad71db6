# The aggregator of Copp, Nguyen and Byrne, with the parameters of their Table I. The data is synthetic.
name: Aggregator
timezone: America/New_York
currency: USD
step: 15min
horizon: 24h
assets:
  customers: {type: load, measured_kw: {file: synthetic.csv, column: load_kw}}
  sun: {type: pv, measured_kw: {file: synthetic.csv, column: pv_kw}}
  wind: {type: wind, measured_kw: {file: synthetic.csv, column: wind_kw}}
  battery:
    type: battery
    capacity_kwh: 1000
    max_charge_kw: 1000
    max_discharge_kw: 1000
    charge_efficiency: 0.85
    discharge_efficiency: 1
    min_soc: 0.1
    max_soc: 0.9
    initial_soc: 0.5
market:
  day_ahead_price_per_kwh: {file: synthetic.csv, column: day_ahead_usd_per_mwh, published: "13:30"}
  real_time_price_per_kwh: {file: synthetic.csv, column: real_time_usd_per_mwh}
  gate_closure: "10:30"
  cover_probability: 0.99
  cover_from: normal
  paper_horizon: 4h
