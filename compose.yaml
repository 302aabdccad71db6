# See docs/install.md. The folder `site` holds site.yaml, and all that gridkeel keeps.
services:
  gridkeel:
    build: .
    command: run site.yaml --dry-run # without --dry-run, it commands the devices
    user: "1000:1000" # the owner of the folder `site`
    volumes: [./site:/config]
    env_file: [site/secrets.env]
    ports: ["127.0.0.1:8080:8080"] # "8080:8080" opens it to the network
    init: true
    restart: unless-stopped
    stop_grace_period: 60s # to hand the devices back
