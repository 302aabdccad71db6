# A village that stores summer heat in a pit for the winter. Its demand and prices are synthetic, and stated by month.
name: Seasonal storage (synthetic)
timezone: Europe/Copenhagen
currency: EUR
step: 2h
assets:
  village:
    type: heat_load
    forecast_kw:
      schedule:
        - {months: [12, 1, 2], value: 900}
        - {months: [3, 4, 10, 11], value: 550}
        - {value: 200}
  heat_pump: {type: heat_pump, max_kw: 170, cop: 3}
  engine:
    type: chp
    min_kw: 80
    max_kw: 200
    electric_efficiency: 0.38
    half_load_electric_efficiency: 0.33
    heat_efficiency: 0.48
    fuel_price_per_kwh: 0.07
  boiler: {type: boiler, max_kw: 1200, fuel_price_per_kwh: 0.07}
  pit:
    type: heat_store
    capacity_kwh: 800000
    max_charge_kw: 500
    max_discharge_kw: 500
    charge_efficiency: 0.95
    loss_per_hour: 0.00005
    initial_soc: 0.2
tariff:
  import_price_per_kwh: {daily: {"06:00": 0.13, "22:00": 0.09}}
  export_price_per_kwh: 0.06
