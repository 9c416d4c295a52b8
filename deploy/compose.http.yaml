# Adds the HTTP API on 127.0.0.1:8080. Only one detector can hold that port.
# SIGSTREAM_HTTP_TOKEN=... SIGSTREAM_KEY=... TOKENIZER=/path/to/tokenizer.json \
#   docker compose --file deploy/compose.yaml --file deploy/compose.http.yaml up --build
services:
  detector:
    ports: ["127.0.0.1:8080:8080"]
    stop_grace_period: 35s  # for drain_seconds, and then the worker's own stop
    environment:
      SIGSTREAM_CONFIG: /tmp/joined.toml
      SIGSTREAM_HTTP_TOKEN: ${SIGSTREAM_HTTP_TOKEN:?set it to the token that clients must send}
      SIGSTREAM_CASE_TOKEN: ${SIGSTREAM_CASE_TOKEN:-}  # used once http.toml names it
    volumes:
      - ./join.sh:/etc/sigstream/join.sh:ro
      - ./http.toml:/etc/sigstream/tables/http.toml:ro
    entrypoint: [sh, /etc/sigstream/join.sh]
    command: [serve, --role, detector]
