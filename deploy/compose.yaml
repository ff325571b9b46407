# sh deploy/make-secrets.sh && docker compose -f deploy/compose.yaml up --build

x-node: &node
  image: edgemarket
  pull_policy: never
  init: true
  # Each node's object store is told to fit in this. By default it would be larger, and go to disk instead.
  shm_size: 2gb
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN_PATH: /run/secrets/ray-token
  secrets: [ray-token]

services:
  head:
    <<: *node
    # Only here: builds of one tag from several services collide.
    build: { context: .., dockerfile: deploy/Dockerfile }
    pull_policy: build
    command:
      - ray
      - start
      - --head
      - --port=6379
      - --object-store-memory=1073741824
      - --include-dashboard=false
      - --disable-usage-stats
      - --block
    healthcheck:
      test: [CMD, ray, health-check, --address=head:6379]
      interval: 5s
      retries: 24

  worker:
    <<: *node
    command: [ray, start, --address=head:6379, --object-store-memory=1073741824, --disable-usage-stats, --block]
    depends_on: { head: { condition: service_healthy } }
    deploy: { replicas: 2 }

  # A Ray driver needs a node in its own container.
  city:
    <<: *node
    command:
      - sh
      - -c
      - >-
        ray start --address=head:6379 --object-store-memory=1073741824 --num-cpus=0
        && edgemarket run city --address head:6379
    depends_on: { head: { condition: service_healthy }, worker: { condition: service_started } }
    volumes: ["results:/results"]

  provider:
    <<: *node
    environment: {}
    command:
      - edgemarket
      - agent
      - serve
      - --config=/app/examples/party.toml
      - --listen=0.0.0.0:7001
      - --token-file=/run/secrets/provider-token
      - --cert=/run/secrets/provider-cert
      - --key=/run/secrets/provider-key
    secrets: [provider-token, provider-cert, provider-key]
    volumes: ["results:/results"]

  market:
    <<: *node
    environment: {}
    command:
      - edgemarket
      - run
      - /app/examples/external.toml
      - --runtime=grpc
      - --set=endpoints.studio.address=provider:7001
      - --set=endpoints.studio.token_file=/run/secrets/provider-token
      - --set=endpoints.studio.ca_file=/run/secrets/provider-cert
    secrets: [provider-token, provider-cert]
    depends_on: [provider]
    volumes: ["results:/results"]

secrets:
  ray-token: { file: secrets/ray-token }
  provider-token: { file: secrets/provider-token }
  provider-cert: { file: secrets/provider-cert }
  provider-key: { file: secrets/provider-key }

volumes:
  results: {}
