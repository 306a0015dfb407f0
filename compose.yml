# Redis, two schedulers and a worker, on the example schedules of config.yml.
x-carillon: &carillon
  build: .
  environment:
    BROKER: redis://redis:6379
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
    deploy:
      replicas: 2

  worker:
    <<: *carillon
    command: ["worker", "examples/tasks.mjs", "--port", "7380"]
    stop_grace_period: 40s

volumes:
  redis-data:
