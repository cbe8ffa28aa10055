# A bench in four containers. The live view is at http://127.0.0.1:8050.
#
#     docker compose -f deploy/docker/compose.yaml up --build
name: rampctl

x-rampctl: &rampctl
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  environment:
    RAMPCTL_BROKER: mqtt://broker:1883
  networks: [bench]
  depends_on: [broker]
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    image: eclipse-mosquitto:2
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    networks: [bench]
    restart: unless-stopped

  controller:
    <<: *rampctl
    command: [controller, three-loops, --clock, ticks, --metrics, "9464", --log-json]
    volumes: ["controller:/var/lib/rampctl"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/health')"]
      interval: 10s

  # When its run ends it is restarted, and the wave begins again.
  plant:
    <<: *rampctl
    command: [plant, three-loops, --speed, "5", --log-json]

  dashboard:
    <<: *rampctl
    command: [dashboard, --host, 0.0.0.0, --port, "8050"]
    networks: [bench, default]
    ports: ["127.0.0.1:8050:8050"]

networks:
  bench:
    internal: true

volumes:
  controller:
