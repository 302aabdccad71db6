name: Island (synthetic)
timezone: Europe/Berlin
currency: EUR
step: 1h
assets:
  village: {type: load, measured_kw: {file: synthetic.csv, column: load_kw}, lost_load_cost_per_kwh: 5}
  turbine:
    type: wind
    curtailable: true
    from_weather: {rated_kw: 300, hub_height_m: 40, speed_m_per_s: {file: synthetic.csv, column: wind_m_per_s}}
  battery: {type: battery, capacity_kwh: 300, max_charge_kw: 120, max_discharge_kw: 120}
  electrolyser: {type: electrolyser, min_kw: 25, max_kw: 150}
  tank: {type: hydrogen_tank, capacity_kg: 200, initial_soc: 0.2}
  fuel_cell: {type: fuel_cell, min_kw: 10, max_kw: 70}
  diesel: {type: generator, min_kw: 40, max_kw: 140, cost_per_kwh: 0.4, running_cost_per_hour: 12, emissions_kg_per_kwh: 0.8}
grid: {max_import_kw: 0, max_export_kw: 0}
