# The Home Assistant add-on. It stands at the root because the Supervisor builds the Dockerfile beside it, and
# shows that build no other folder.
name: gridkeel
version: "0.2.0"
slug: gridkeel
description: Plans a home's battery, car and heat on prices and forecasts, and runs them.
arch: [aarch64, amd64]
homeassistant_api: true
uart: true # for Modbus over a serial adapter
map:
  - {type: addon_config, read_only: false} # `app_config` since Supervisor 2026.07, which takes both
ports:
  8080/tcp: 8080
  9000/tcp: null
ports_description:
  8080/tcp: The dashboard and the API
  9000/tcp: OCPP chargers
webui: http://[HOST]:[PORT:8080]/
backup: cold # a copy of a running database is not whole
timeout: 60 # to hand the devices back
environment:
  GRIDKEEL_ADDON_OPTIONS: /data/options.json
  HOME_ASSISTANT_URL: http://supervisor/core
options:
  command: run site.yaml --dry-run
  secrets: []
schema:
  command: str
  token: password?
  secrets:
    - {name: "match(^[A-Z][A-Z0-9_]*$)", value: password}
