name: Home (synthetic)
timezone: Europe/Berlin
currency: EUR
step: 15min
assets:
  house: {type: load, measured_kw: {file: synthetic.csv, column: load_kw}}
  roof: {type: pv, measured_kw: {file: synthetic.csv, column: pv_kw}}
  battery: {type: battery, capacity_kwh: 8, max_charge_kw: 4, max_discharge_kw: 4, wear_cost_per_kwh: 0.02}
  car:
    type: vehicle
    capacity_kwh: 60
    max_charge_kw: 11
    visits:
      - {days: weekdays, arrive: "18:00", depart: "07:00", energy_kwh: 10}
  heating: # a heat pump, and the house that it warms
    type: room
    max_kw: 3
    cop: {-7: 2.6, 2: 3.4, 7: 4.2}
    capacity_kwh_per_k: 10
    loss_kw_per_k: 0.18
    outdoor_c: {file: synthetic.csv, column: outdoor_temp_c}
    min_c: {daily: {"06:00": 20, "22:00": 18}}
    max_c: 23
  hot_water:
    type: water_heater
    max_kw: 2
    litres: 250
    draws_litres_per_hour: {file: synthetic.csv, column: hot_water}
  dishwasher:
    type: appliance
    cycle: [{power_kw: 2, duration: 20min}, {power_kw: 0.1, duration: 50min}, {power_kw: 1.8, duration: 20min}]
    start_after: "20:00"
    finish_by: "07:00"
grid: {max_import_kw: 17}
tariff:
  import_price_per_kwh: {file: synthetic.csv, column: spot_eur_per_mwh, add: 0.18}
  export_price_per_kwh: 0.03
objectives: {grid_emissions_kg_per_kwh: 0.38}
