# The whole service in one container, with no Kafka.
# SIGSTREAM_KEY=... SIGSTREAM_HTTP_TOKEN=... SIGSTREAM_LOG_TOKEN=... TOKENIZER=/path/to/tokenizer.json \
#   docker compose --file deploy/compose.local.yaml up --build
name: sigstream-local

services:
  sigstream:
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [serve]
    environment:
      SIGSTREAM_CONFIG: /etc/sigstream/sigstream.toml
      SIGSTREAM_KEY: ${SIGSTREAM_KEY:?set it to the watermark key}
      SIGSTREAM_HTTP_TOKEN: ${SIGSTREAM_HTTP_TOKEN:?set it to the token that clients must send}
      SIGSTREAM_LOG_TOKEN: ${SIGSTREAM_LOG_TOKEN:?set it to the token that the gateway must send}
      SIGSTREAM_CASE_TOKEN: ${SIGSTREAM_CASE_TOKEN:-}  # used once local.toml names it
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9464:9464"]
    volumes:
      - ./local.toml:/etc/sigstream/sigstream.toml:ro
      - ${TOKENIZER:?set it to the path of tokenizer.json}:/etc/sigstream/tokenizer.json:ro
      - data:/var/lib/sigstream
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
    stop_grace_period: 35s  # for drain_seconds, and then the service's own stop

volumes:
  data:
