# Case A of Antoniadou-Plytaria et al., with the smallest battery and the base price. All series and samples are synthetic.
name: Block of flats (synthetic)
timezone: Europe/Stockholm
currency: USD
step: 15min
assets:
  flats: {type: load, forecast_kw: {file: synthetic.csv, column: load_kw}}
  roof: {type: pv, forecast_kw: {file: synthetic.csv, column: pv_kw}}
  battery:
    type: battery
    capacity_kwh: 7.2
    max_charge_kw: 6
    max_discharge_kw: 6
    min_soc: 0.1
    max_soc: 0.9
    samples: {file: synthetic_samples.csv, where: {capacity_kwh: "7.2"}}
    ageing: {battery_price: 2160}
grid: {max_import_kw: 43.65, max_export_kw: 43.65}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: spot_usd_per_mwh, add: 0.03, published: "12:45"}
  export_price_per_kwh: {file: synthetic.csv, column: spot_usd_per_mwh, add: 0.003, published: "12:45"}
  peak_charges:
    - {price_per_kw: 0.15, per: day}
flexibility:
  requests:
    - {from: "07:00", to: "20:00", notice: 7h, price_per_kw: 0.4, penalty_per_kw: 0.18, reliability: expected}
planning:
  errors: gaussian
  scenarios: 2000
  reduce: {to: 120}
  command: setpoint
  unpublished_prices: stop
  replan_every: 1h
