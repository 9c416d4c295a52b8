# Adds the archive, and a PostgreSQL for it that publishes no port. To name your own, use compose.archive.yaml instead.
# POSTGRES_PASSWORD=... SIGSTREAM_KEY=... TOKENIZER=/path/to/tokenizer.json \
#   docker compose --file deploy/compose.yaml --file deploy/compose.postgres.yaml up --build
x-archiving: &archiving
  environment:
    SIGSTREAM_CONFIG: /tmp/joined.toml
    SIGSTREAM_ARCHIVE_URL: postgresql://sigstream@postgres/sigstream
    # In the URL, some of its characters would have to be escaped.
    PGPASSWORD: &password ${POSTGRES_PASSWORD:?set it to the password that the database is to have}
  volumes:
    - ./join.sh:/etc/sigstream/join.sh:ro
    - ./archive.toml:/etc/sigstream/tables/archive.toml:ro
  entrypoint: [sh, /etc/sigstream/join.sh]
  depends_on: [postgres]

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: sigstream
      POSTGRES_PASSWORD: *password
    volumes: [archive:/var/lib/postgresql/data]
    restart: unless-stopped
  detector:
    <<: *archiving
    command: [serve, --role, detector]
  learner:
    <<: *archiving
    command: [serve, --role, learner]

volumes:
  archive:
