name: District heating (synthetic)
timezone: Europe/Berlin
currency: EUR
step: 1h
assets:
  town: {type: heat_load, measured_kw: {file: synthetic.csv, column: heat_kw}}
  engine:
    type: chp
    min_kw: 600
    max_kw: 1500
    electric_efficiency: 0.42
    heat_efficiency: 0.46
    fuel_price_per_kwh: 0.05
    start_cost: 40
    min_up: 3h
    ramp_kw_per_hour: 900
  heat_pump:
    type: heat_pump
    max_kw: 400
    cop: {-10: 2.0, 0: 2.5, 15: 3.3}
    outdoor_c: {file: synthetic.csv, column: outdoor_temp_c}
  boiler: {type: boiler, max_kw: 4000, fuel_price_per_kwh: 0.05}
  tank: {type: heat_store, capacity_kwh: 10000, max_charge_kw: 2000, max_discharge_kw: 2000, loss_per_hour: 0.001}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh, add: 0.05}
  export_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh}
objectives: {grid_emissions_kg_per_kwh: 0.38}
