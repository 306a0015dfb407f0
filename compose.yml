# Redis, two schedulers and a worker, on the example schedules of config.yml. The dashboard is at http://127.0.0.1:7380.
# It asks for the value of CARILLON_HTTP_TOKEN, or for "carillon" if that is not set. Set it before you open the port to others.
x-carillon: &carillon
  build: .
  environment:
    BROKER: redis://redis:6379
    CARILLON_HTTP_HOST: 0.0.0.0
    CARILLON_HTTP_TOKEN: ${CARILLON_HTTP_TOKEN:-carillon}
    CARILLON_HTTP_URL: http://127.0.0.1:7380
  volumes:
    - ./config.yml:/app/config.yml:ro
  depends_on:
    redis:
      condition: service_healthy
  restart: unless-stopped

services:
  redis:
    image: redis:7-alpine
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes:
      - redis-data:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
    restart: unless-stopped

  scheduler:
    <<: *carillon
    command: ["serve"]
    ports:
      - 127.0.0.1:7380:7380

  standby:
    <<: *carillon
    command: ["serve"]

  worker:
    <<: *carillon
    command: ["worker", "examples/tasks.mjs"]
    stop_grace_period: 40s

volumes:
  redis-data:
