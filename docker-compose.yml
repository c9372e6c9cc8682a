# A demo on one machine: docker compose up --build. See docs/operating.md.
# Nothing here asks for a password, so every port is on 127.0.0.1.
name: matchstream

x-matchstream: &matchstream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      CLUSTER_ID: bWF0Y2hzdHJlYW0tZGVtbw
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://kafka:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      # Longer than the service's window, and short enough for the demo to run for ever.
      KAFKA_LOG_RETENTION_HOURS: "2"
      KAFKA_LOG_ROLL_MS: "600000"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      start_period: 2m
    restart: unless-stopped

  # The service never creates a topic that it reads.
  topic:
    <<: *matchstream
    entrypoint: [python, /opt/matchstream/feed.py]
    command: ["kafka://kafka:19092/offers", --duration=0]
    depends_on:
      kafka: {condition: service_healthy}

  feed:
    <<: *matchstream
    entrypoint: [python, /opt/matchstream/feed.py]
    command: ["kafka://kafka:19092/offers", --rate=200]
    depends_on:
      topic: {condition: service_completed_successfully}
    restart: unless-stopped

  matchstream:
    <<: *matchstream
    command:
      - serve
      - kafka://kafka:19092/offers
      - --bipartite
      - --repeats=latest
      - --window=5m
      - --state=/var/lib/matchstream/state
      - --publish=kafka://kafka:19092/assignments
      - --dead-letter=/var/lib/matchstream/dead-letters.jsonl
      - --listen=0.0.0.0:9464
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["matchstream:/var/lib/matchstream"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
      interval: 15s
      timeout: 5s
      start_period: 10m # on another processor than the builder's, the kernels are compiled first
    stop_grace_period: 2m
    depends_on:
      topic: {condition: service_completed_successfully}
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/matchstream.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  kafka:
  matchstream:
  prometheus:
