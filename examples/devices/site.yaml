# A site with real equipment. The addresses are placeholders: put in your own, then run `gridkeel probe`.
name: Farm shop
timezone: Europe/Amsterdam
currency: EUR
step: 15min
assets:
  building: # it has no device, so it is what the meter sees beyond the others
    type: load
    measured_kw: {daily: {"00:00": 6, "07:00": 20, "19:00": 8}} # a first guess, until gridkeel has measured it
  roof:
    type: pv
    measured_kw: {daily: {"09:00": 8, "11:00": 18, "15:00": 8, "17:00": 0}}
    curtailable: true
    device: {type: sunspec_inverter, host: 192.0.2.10, unit: 1}
  battery:
    type: battery
    capacity_kwh: 60
    max_charge_kw: 25
    max_discharge_kw: 25
    min_soc: 0.1
    wear_cost_per_kwh: 0.02
    device: {type: sunspec_battery, host: 192.0.2.11}
  van:
    type: vehicle
    capacity_kwh: 70
    max_charge_kw: 11
    min_charge_kw: 4.14 # 6 A on three phases
    visits:
      - {days: weekdays, arrive: "17:00", depart: "07:00", energy_kwh: 25}
    device: {type: ocpp, id: yard, password_env: YARD_PASSWORD}
  hot_water:
    type: water_heater
    max_kw: 3
    litres: 300
    draws_litres_per_hour: {daily: {"07:00": 20, "19:00": 0}}
    device:
      type: mqtt
      read:
        power_kw: {topic: boiler/state, field: power, scale: 0.001}
        temperature_c: {topic: boiler/state, field: temperature}
      switch: {topic: boiler/set}
      off_below_kw: 1.5
      hand_back: [{topic: boiler/set, payload: "ON"}] # its own thermostat takes over
grid:
  max_import_kw: 55
  max_export_kw: 30
  device: {type: sunspec_meter, host: 192.0.2.10, unit: 200}
tariff:
  import_price_per_kwh: {daily: {"07:00": 0.30, "23:00": 0.18}}
  export_price_per_kwh: 0.05
live:
  mqtt: {host: 192.0.2.20, username: gridkeel, password_env: MQTT_PASSWORD}
  ocpp: {port: 9000} # add this computer's address as `host`, so that the charger can reach it
