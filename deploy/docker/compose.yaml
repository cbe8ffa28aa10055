# A bench in four containers. The live view is at http://127.0.0.1:8050.
#
#     docker compose -f deploy/docker/compose.yaml up --build
#
# `--profile cabinets` adds a corridor that is metered through simulated Natch cabinets and a gateway.
name: rampctl

x-image: &image
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  environment:
    RAMPCTL_BROKER: mqtt://broker:1883
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-rampctl: &rampctl
  <<: *image
  networks: [bench]
  depends_on: [broker]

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

  corridor-controller:
    <<: *rampctl
    profiles: [cabinets]
    command: [controller, four-ramps, --clock, ticks, --log-json]

  # It never ends, since the gateway could not follow it into a new network namespace.
  corridor-plant:
    <<: *rampctl
    profiles: [cabinets]
    command:
      [plant, four-ramps, --set, plant.duration=unlimited, --lockstep, --speed, "30", --log-json,
       --cabinets, natch, --cabinet-port, "18001"]
    volumes: ["cabinets:/var/lib/rampctl"]
    healthcheck:
      test: [CMD, test, -f, cabinets/gateway.toml]
      interval: 2s
      retries: 60

  # Simulated cabinets listen on loopback, so it shares the plant's network. For real ones, give it a network
  # that reaches them and your own gateway file, and leave out --write until you mean it.
  gateway:
    <<: *image
    profiles: [cabinets]
    command: [gateway, cabinets/gateway.toml, --write, --metrics, "9465", --log-json]
    network_mode: service:corridor-plant
    depends_on:
      corridor-plant: { condition: service_healthy }
    volumes: ["cabinets:/var/lib/rampctl:ro"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9465/health')"]
      interval: 10s

networks:
  bench:
    internal: true

volumes:
  controller:
  cabinets:
