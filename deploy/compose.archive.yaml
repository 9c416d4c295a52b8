# Adds the archive, in a PostgreSQL that you run. To start one here, use compose.postgres.yaml instead.
# SIGSTREAM_ARCHIVE_URL=postgresql://user:password@host/database SIGSTREAM_KEY=... TOKENIZER=/path/to/tokenizer.json \
#   docker compose --file deploy/compose.yaml --file deploy/compose.archive.yaml up --build
x-archiving: &archiving
  environment:
    SIGSTREAM_CONFIG: /tmp/joined.toml
    SIGSTREAM_ARCHIVE_URL: ${SIGSTREAM_ARCHIVE_URL:?set it to the URL of the PostgreSQL database}
  volumes:
    - ./join.sh:/etc/sigstream/join.sh:ro
    - ./archive.toml:/etc/sigstream/tables/archive.toml:ro
  entrypoint: [sh, /etc/sigstream/join.sh]

services:
  detector:
    <<: *archiving
    command: [serve, --role, detector]
  learner:
    <<: *archiving
    command: [serve, --role, learner]
