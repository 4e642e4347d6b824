# Two replicas behind Envoy, watched by Prometheus. Only this machine can reach them:
# gRPC and JSON at 127.0.0.1:8080, Prometheus at 127.0.0.1:9090.
name: plantfit

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  plantfit:
    <<: *confined
    build: ..
    restart: unless-stopped
    stop_grace_period: 40s
    environment:
      PLANTFIT_LISTEN: 0.0.0.0:50051
      PLANTFIT_METRICS: 0.0.0.0:9464
      PLANTFIT_INSECURE: "true" # its network is internal
      PLANTFIT_THREADS: "2"
      PLANTFIT_MAX_CALLS: "8"
      PLANTFIT_DRAIN_DELAY: "3"
      PLANTFIT_DRAIN_TIMEOUT: "30"
    networks: [inner]
    deploy:
      replicas: 2
      resources:
        limits: { cpus: "2", memory: 6G }

  # Writes the descriptors from which Envoy translates JSON, and ends. A new volume belongs to root.
  contract:
    <<: *confined
    build: ..
    user: "0"
    entrypoint: [python, -m, plantfit_service.server.descriptors, /contract]
    network_mode: none
    volumes: ["contract:/contract"]

  envoy:
    <<: *confined
    image: envoyproxy/envoy:v1.40.2
    user: "10001"
    restart: unless-stopped
    # The file listens on loopback, which a container's published port does not reach.
    entrypoint: [sh, -c, 'exec envoy --disable-hot-restart --config-yaml "$$(sed s/127.0.0.1/0.0.0.0/ /envoy.yaml)"']
    depends_on:
      contract: { condition: service_completed_successfully }
      plantfit: { condition: service_healthy }
    networks: [inner, outer]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./envoy.yaml:/envoy.yaml:ro", "./known_names.lua:/known_names.lua:ro", "contract:/contract:ro"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    networks: [inner, outer]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - series:/prometheus

networks:
  inner: { internal: true }
  outer: {}

volumes:
  contract: {}
  series: {}
