# Two paired organisations: Acme as two replicas on MongoDB, and Globex on SQLite. See docs/deploy.md.
name: agent-registry

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: local }

x-ours: &ours
  <<: *confined
  build: .

x-mongo: &mongo
  <<: *confined
  # MongoDB 8 refuses to start on Linux 6.19 to 7.0.13. Upgrade the kernel: builds without that check crash there.
  image: mongo:8.0
  user: "999:999"
  entrypoint: [mongod]
  # A key file turns authentication on. The cache is small because three members share this machine.
  command:
    - --replSet=rs
    - --keyFile=/secrets/keyfile
    - --dbpath=/data/db
    - --bind_ip=0.0.0.0
    - --port=27017
    - --nounixsocket
    - --wiredTigerCacheSizeGB=0.25
    - --quiet
  expose: ["27017"]
  tmpfs: [/tmp]
  networks: [database]
  depends_on:
    secrets: { condition: service_completed_successfully }
  stop_grace_period: 30s
  restart: unless-stopped

x-replica: &replica
  <<: *ours
  command: [serve]
  environment:
    AGENT_REGISTRY_ENV_FILE: /data/secrets.env
    AGENT_REGISTRY_ORG: acme.example
    AGENT_REGISTRY_URL: http://acme:8080
    AGENT_REGISTRY_READS: scoped
    AGENT_REGISTRY_TRUST_PROXY: 172.29.74.10
    AGENT_REGISTRY_ALLOW_HTTP_PEERS: "true"
    AGENT_REGISTRY_DRAIN_DELAY: 2s
  expose: ["7420"]
  volumes: ["acme-keys:/data:ro"]
  depends_on:
    mongo-setup: { condition: service_completed_successfully }
  stop_grace_period: 30s
  restart: unless-stopped

services:
  # The only root process: it hands each secret to the user that needs it, and exits.
  secrets:
    <<: *ours
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    entrypoint: [node, /app/deploy/create-secrets.js]
    command: [/secrets, /data, "mongo-1:27017", "mongo-2:27017", "mongo-3:27017"]
    volumes: ["mongo-secrets:/secrets", "acme-keys:/data"]
    healthcheck: { disable: true }

  mongo-1:
    <<: *mongo
    volumes: ["mongo-secrets:/secrets:ro", "mongo-1:/data/db"]
  mongo-2:
    <<: *mongo
    volumes: ["mongo-secrets:/secrets:ro", "mongo-2:/data/db"]
  mongo-3:
    <<: *mongo
    volumes: ["mongo-secrets:/secrets:ro", "mongo-3:/data/db"]

  mongo-setup:
    <<: *ours
    # MongoDB lets its first user be created only over loopback.
    network_mode: service:mongo-1
    entrypoint: [node, --env-file=/data/secrets.env, /app/deploy/set-up-mongodb.js]
    command: [/secrets/root-password, "127.0.0.1:27017"]
    volumes: ["mongo-secrets:/secrets:ro", "acme-keys:/data:ro"]
    healthcheck: { disable: true }
    depends_on:
      mongo-1: { condition: service_started }
      mongo-2: { condition: service_started }
      mongo-3: { condition: service_started }

  # Fixed addresses, because nginx looks up a name only when it starts.
  acme-1:
    <<: *replica
    networks:
      default: { ipv4_address: 172.29.74.11 }
      database: {}
  acme-2:
    <<: *replica
    networks:
      default: { ipv4_address: 172.29.74.12 }
      database: {}

  acme:
    <<: *confined
    image: nginx:1.28
    user: "101:101"
    entrypoint: [nginx]
    command: [-e, stderr, -c, /etc/nginx/nginx.conf, -g, "daemon off;"]
    expose: ["8080"]
    ports: ["127.0.0.1:7420:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    tmpfs: [/tmp]
    networks:
      default: { ipv4_address: 172.29.74.10 }
    healthcheck:
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:8080/readyz"]
      interval: 5s
    depends_on:
      acme-1: { condition: service_healthy }
      acme-2: { condition: service_healthy }
    restart: unless-stopped

  globex:
    <<: *ours
    command: [serve, "--url=http://globex:7420"]
    environment:
      AGENT_REGISTRY_ORG: globex.example
      AGENT_REGISTRY_READS: scoped
      AGENT_REGISTRY_ALLOW_HTTP_PEERS: "true"
    expose: ["7420"]
    ports: ["127.0.0.1:7421:7420"]
    volumes: ["globex:/data"]
    tmpfs: [/tmp]
    stop_grace_period: 30s
    restart: unless-stopped

  pair:
    <<: *ours
    entrypoint: [node, /app/deploy/pair.js]
    command: ["http://acme:8080", /data, "http://globex:7420", /partner]
    volumes: ["acme-keys:/data", "globex:/partner:ro"]
    healthcheck: { disable: true }
    depends_on:
      acme: { condition: service_healthy }
      globex: { condition: service_healthy }

  # Acme's command line, which may write keys: docker compose run --rm acme-admin peer list
  acme-admin:
    <<: *ours
    profiles: [tools]
    command: [--help]
    environment:
      AGENT_REGISTRY_ENV_FILE: /data/secrets.env
      AGENT_REGISTRY_URL: http://acme:8080
    volumes: ["acme-keys:/data", "backups:/backups"]
    networks: [default, database]
    healthcheck: { disable: true }

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.74.0/24, ip_range: 172.29.74.128/25 }]
  database:
    internal: true

volumes:
  acme-keys:
  backups:
  globex:
  mongo-1:
  mongo-2:
  mongo-3:
  mongo-secrets:
