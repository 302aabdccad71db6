# A 1 MW battery in Sweden that sells three reserves, and trades energy with what is left. The prices are synthetic.
name: Reserve battery
timezone: Europe/Stockholm
currency: EUR
step: 1h
horizon: 24h
assets:
  battery:
    type: battery
    capacity_kwh: 1250
    max_charge_kw: 1000
    max_discharge_kw: 1000
    min_soc: 0.1
    max_soc: 0.9
    wear_cost_per_kwh: 0.02
grid: {max_import_kw: 1000, max_export_kw: 1000}
market:
  day_ahead_price_per_kwh: {file: synthetic.csv, column: day_ahead_eur_per_mwh}
  real_time_price_per_kwh: {file: synthetic.csv, column: imbalance_eur_per_mwh}
  gate_closure: "12:00"
  deviation_fee_per_kwh: 0.001
reserves:
  products:
    fcr_n:
      capacity_price_per_kw_hour: {file: synthetic.csv, column: fcr_n_eur_per_mw_h}
    fcr_d_up:
      capacity_price_per_kw_hour: {file: synthetic.csv, column: fcr_d_up_eur_per_mw_h}
    fcr_d_down:
      capacity_price_per_kw_hour: {file: synthetic.csv, column: fcr_d_down_eur_per_mw_h}
