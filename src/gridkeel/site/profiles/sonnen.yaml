family: sonnenBatterie
sources:
  - evcc-io/evcc, the template sonnenbatterie
tried_on_hardware: false
set_up: Under Software-Integration, turn on the JSON API for reading and writing. Put its token in SONNEN_TOKEN.
if_gridkeel_stops: Every mode stays.
connection: {type: http, token_env: SONNEN_TOKEN, token_header: Auth-Token}
devices:
  grid:
    read:
      power_kw: {path: /api/v2/status, field: GridFeedIn_W, scale: -0.001}
  pv:
    read:
      power_kw: {path: /api/v2/status, field: Production_W, scale: -0.001}
  battery:
    revert_after: 30s
    falls_back: false
    read:
      power_kw: {path: /api/v2/status, field: Pac_total_W, scale: -0.001}
      soc: {path: /api/v2/status, field: USOC, scale: 0.01}
    modes:
      auto:
        - {method: PUT, path: /api/v2/configurations, body: {EM_OperatingMode: "2"}}
      hold: # it has no hold of its own, so it is told to take the surplus
        - &manual {method: PUT, path: /api/v2/configurations, body: {EM_OperatingMode: "1"}}
        - &no_discharge {path: /api/v2/setpoint/discharge/0}
        - {path: /api/v2/setpoint/charge/$surplus_watts, renew: true}
      charge:
        - *manual
        - *no_discharge
        - {path: /api/v2/setpoint/charge/$watts, renew: true}
      discharge:
        - *manual
        - {path: /api/v2/setpoint/charge/0}
        - {path: /api/v2/setpoint/discharge/$watts, renew: true}
