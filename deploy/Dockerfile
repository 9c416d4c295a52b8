# From the repository's root: docker build --file deploy/Dockerfile --tag sigstream:0.1.0 .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY sigcore /source/sigcore
COPY stream /source/stream
ARG EXTRAS=embedded
RUN python -m venv /opt/sigstream && /opt/sigstream/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM python:3.12-slim
COPY --from=build /opt/sigstream /opt/sigstream
ENV PATH=/opt/sigstream/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["sigstream"]
