# The island of Damisa, Nwulu and Sun, "A robust optimization model for prosumer microgrids considering uncertainties
# in prosumer generation": one step of five minutes. docs/papers.md sweeps its bounds, as the paper does.
name: robust prosumers
timezone: Asia/Shanghai
currency: USD
step: 5min
horizon: 5min
assets:
  industry: {type: load, forecast_kw: 800}
  turbines: {type: wind, forecast_kw: 2000}
  shops: {type: load, forecast_kw: 200}
  panels: {type: pv, forecast_kw: 600}
  town:
    type: demand_response
    forecast_kw: 6800
    steps: [{kw: 1500, price_per_kwh: 0.14172}]  # 11.81 a MW and interval
  diesels:
    type: generator
    count: 7
    max_kw: 1000
    initial_kw: 700
    ramp_kw_per_hour: 300  # 25 kW a step
    regulation_kw: 25
    cost_per_kwh: 0.06972  # 70 a MWh × 0.996
    quadratic_cost_per_kw2_hour: 8.2668e-7  # 0.83 a MW²h × 0.996
    regulation_cost_per_kw_hour: 0.0348  # 2.9 a MW and interval
    spinning_cost_share: 0.5
  battery:
    type: battery
    capacity_kwh: 3000
    max_charge_kw: 500
    max_discharge_kw: 500
    charge_efficiency: 1
    discharge_efficiency: 1
    min_soc: 0.0333
    initial_soc: 0.5
    final_soc: 0.0333  # the paper gives no value to what is left
    quadratic_cost_per_kw2_hour: 1.2e-5  # 1 a MW² and interval
grid: {max_import_kw: 0, max_export_kw: 0}
planning:
  method: robust
  generation_error_kw: [-570, 570]
  reserve: {spinning_kw: 200, up_kw: 100, down_kw: 100}
