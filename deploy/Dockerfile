# From the repository's root: docker build --file deploy/Dockerfile --tag sigstream:0.2.0 .
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY deploy/version.py /source/deploy/
COPY sigcore /source/sigcore
COPY stream /source/stream
ARG EXTRAS=embedded,msk,parquet,postgres
RUN python -m venv /opt/sigstream && /opt/sigstream/bin/pip install --no-cache-dir "/source[${EXTRAS}]"
COPY deploy/image /opt/sigstream/image
RUN . /opt/sigstream/image/cpu.sh \
    && NUMBA_CACHE_DIR=/opt/sigstream/kernels /opt/sigstream/bin/python /opt/sigstream/image/compile_kernels.py \
    && chmod -R a+rX /opt/sigstream/kernels && chmod -R a+rx /opt/sigstream/image

FROM ${BASE}
LABEL org.opencontainers.image.version=0.2.0
COPY --from=build /opt/sigstream /opt/sigstream
ENV PATH=/opt/sigstream/image:/opt/sigstream/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
# A new named volume takes its owner from the folder that it is mounted on.
RUN install -d -o 10001 -g 10001 -m 0770 /var/lib/sigstream
USER 10001:10001
EXPOSE 8080 9464
ENTRYPOINT ["sigstream"]
